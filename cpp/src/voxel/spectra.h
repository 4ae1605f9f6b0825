// Looks at a FID's spectrum: its tallest lines and their widths.
#pragma once

#include <span>

#include "fft/fft.h"
#include "voxel/defaults.h"

namespace nwsmrs {

// to = from, with its spectrum moved up by `hz` and turned by `phase_rad`. They may be the same.
void shift(const Complex* from, Complex* to, int length, double dwell_s, double hz,
           double phase_rad = 0);

// The spectrum of one FID at a time, zero-filled at least `fill` times.
class ZeroFilled {
 public:
  ZeroFilled(int length, double dwell_s, int fill)
      : length_(length),
        size_(fill * fft_length(length)),
        bin_hz_(1 / (size_ * dwell_s)),
        fft_(size_),
        places_(fft_.places(size_)),
        values_(size_) {}

  // The first sample counts half, as in the integral that the sum stands for.
  template <class Sample>
  void transform(const Sample& sample) {
    const Split x = values_[0];
    for (int i = 0, end = length_; i < end; ++i) put(x, i, sample(i));
    put(x, 0, at(x, 0) / 2.0);
    clear(x, length_, size_);
    fft_.forward(x, size_);
  }

  // Calls visit(hz, value) by rising frequency. The band may wrap round, once.
  template <class Visit>
  void each(Band band, const Visit& visit) const {
    const double first = std::ceil(band.low_hz / bin_hz_);
    if (!(first * bin_hz_ < band.high_hz)) return;
    const ConstSplit values = values_.read();
    const double bin_hz = bin_hz_;
    for (auto bin = static_cast<Index>(first), end = bin + size_;
         bin < end && bin * bin_hz < band.high_hz; ++bin)
      visit(bin * bin_hz, at(values, places_[bin & (size_ - 1)]));
  }

  struct Peak {
    double hz, height;
  };
  double height_at(double hz) const {
    return magnitude(at(values_.read(), places_[std::llround(hz / bin_hz_) & (size_ - 1)]));
  }
  // In the magnitude.
  Peak tallest(Band band) const;
  // Likewise, but the flank of a line outside the band does not count.
  Peak tallest_top(Band band) const;
  int size() const { return size_; }

 private:
  int length_, size_;
  double bin_hz_;
  Fft fft_;
  std::vector<int> places_;
  Signals values_;
};

class Lines {
 public:
  Lines(int length, double dwell_s, double mhz);

  // Keeps a FID's sharp lines for `tallest`: neither broad signals nor the water's wings count.
  void look_at(const Complex* fid);
  ZeroFilled::Peak tallest(Band band) const { return spectrum_.tallest(band); }
  ZeroFilled::Peak tallest_top(Band band) const { return spectrum_.tallest_top(band); }
  template <class Visit>
  void each(Band band, const Visit& visit) const {
    spectrum_.each(band, visit);
  }
  // At most so many neighbouring bins share their noise.
  double correlated_bins() const;
  ZeroFilled::Peak singlets(double water_hz) const {
    return tallest(band_of(kSingletRange, mhz_, water_hz));
  }
  ZeroFilled::Peak water(double near_hz) const {
    return tallest(around(near_hz, kWaterSearchPpm * mhz_));
  }
  // The joint height of NAA, creatine and choline, with the water at the best place in `waters`.
  // One line alone counts for little.
  double singlet_pattern(Band waters) const;
  double water_over_singlets(const Complex* fid, double near_hz);

 private:
  template <class Part>
  void look_at(const Complex* fid, const Part& part);
  int delay_of(const Complex* fid) const;

  double mhz_;
  int latest_top_;
  std::vector<double> window_;
  ZeroFilled spectrum_;
};

// Of the absorption line of a FID near zero frequency: its full width at half height. A shoulder
// can make it more, by the width of the Lorentzian that it takes to cover it.
class FullWidth {
 public:
  FullWidth(int length, double dwell_s, double mhz)
      : length_(length),
        dwell_s_(dwell_s),
        mhz_(mhz),
        spectrum_(length, dwell_s, fill(length * dwell_s)) {}

  double of(const Complex* decay);

 private:
  // A short FID's line may be no wider than its resolution.
  static int fill(double duration_s) { return duration_s < 0.5 ? 8 : 4; }
  double at_height(std::span<const double> line, double height) const;

  int length_;
  double dwell_s_, mhz_;
  ZeroFilled spectrum_;
  std::vector<double> line_ = zeros(spectrum_.size());  // its real part, near zero
};

}  // namespace nwsmrs
