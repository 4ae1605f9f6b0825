// From a signal subspace to damped sinusoids: x[n] = sum of amplitude * z^n.
#pragma once

#include <vector>

#include "hankel/subspace.h"

namespace nwsmrs {

constexpr int kMaxRank = 256;  // poles; the dense work grows with their cube

enum class PoleMethod : int {
  hsvd = 0,    // least-squares shift invariance (Barkhuijsen et al. 1987)
  pencil = 1,  // truncated matrix pencil (Hua and Sarkar 1990)
  qz = 2,      // the same pencil, made triangular by QZ
  sgsd = 3,    // three shifted matrices, made triangular together (Lin et al. 2013)
};

class Poles {
 public:
  Poles(int length, int most) : length_(length), z_(most), shift_(most, most) {}

  // Finds `rank` poles by HSVD or the pencil. x is the signal that the subspace was started with.
  bool find(HankelSubspace& subspace, ConstSplit x, int rank, PoleMethod method);
  void set(const Complex* z, int count);
  // Mirrors growing poles into the unit circle.
  void forbid_growth();
  // Least-squares amplitudes over the whole length. `ridge` times a line's energy is a penalty.
  bool fit_amplitudes(ConstSplit x, double ridge = 0);
  // y += amplitude * z(k)^n. Leaves the padding undefined.
  void add_line(int k, Complex amplitude, Split y) const;
  // The sum of conj(z(k))^n x[n], for a zero-padded x.
  Complex overlap(int k, ConstSplit x) const;
  double squared_norm(int k) const;
  double line_energy(int k) const { return power(amplitude_[k]) * squared_norm(k); }
  // x minus all lines.
  ConstSplit residual(ConstSplit x);

  int count() const { return count_; }
  Complex z(int k) const { return z_[k]; }
  Complex amplitude(int k) const { return amplitude_[k]; }
  double frequency_hz(int k, double dwell_s) const {
    return log_z_[k].imag() / (2 * kPi * dwell_s);
  }
  double damping_per_s(int k, double dwell_s) const { return -log_z_[k].real() / dwell_s; }
  // The shorter way round the spectrum.
  double apart_hz(int j, int k, double dwell_s) const {
    return std::abs(
        std::remainder(frequency_hz(j, dwell_s) - frequency_hz(k, dwell_s), 1 / dwell_s));
  }

 private:
  bool add_boundary_row(HankelSubspace& subspace, ConstSplit x, PoleMethod method);
  void take_logarithms();
  void fill_gram();
  int reach(int k) const;

  int length_, count_ = 0;
  std::vector<Complex> z_, log_z_ = z_, amplitude_ = z_, last_ = z_, row_ = z_;
  ComplexMatrix shift_, square_ = shift_;
  Signals residual_{length_};
};

}  // namespace nwsmrs
