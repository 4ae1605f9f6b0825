#include "fit/curvature.h"

#include <bit>

namespace nwsmrs {
namespace {

constexpr double kMarginPpm =
    0.7;  // the weights and the lines' widths draw little from further out
constexpr double kRounding = 4e-6;  // of the diagonal; outweighs what single precision takes away

// Every so many samples hold the range and its margins.
int stride_of(const FitSetup& setup) {
  const double width_hz = count_bins(setup) / (fft_length(setup.length) * setup.dwell_s) +
                          2 * (kMarginPpm * setup.hz_per_ppm + setup.max_shift_hz);
  int stride = 1;
  while (2 * stride * setup.dwell_s * width_hz <= 1 && 2 * stride * kBlock <= setup.length)
    stride *= 2;
  return stride;
}

// Where the lanes' transform of this length leaves a bin.
int place_of(Index bin, int length) {
  bin = (bin % length + length) % length;
  int place = 0;
  while (length > 1) {
    const int radix = length % 3 == 0 ? 3 : std::countr_zero(unsigned(length)) % 2 == 1 ? 2 : 4;
    length /= radix;
    place += static_cast<int>(bin % radix) * length;
    bin /= radix;
  }
  return place;
}

}  // namespace

Curvature::Curvature(const FitSetup& setup, const std::vector<double>& taper, int tail,
                     bool thinned)
    : layout_(setup),
      groups_(setup.groups),
      thinned_(thinned),
      length_(setup.length),
      stride_(thinned ? stride_of(setup) : 1),
      samples_((length_ + stride_ - 1) / stride_),
      duration_s_(length_ * setup.dwell_s),
      gram_(Index{rows_} * rows_) {
  if (stride_ > 1) {
    thin_.emplace(setup, samples_, setup.dwell_s * stride_);
    const std::vector<int> from = fft_.places(transform_), to = fft_.places(longest_);
    const Index first = first_bin(setup) + (count_bins(setup) - longest_) / 2;
    for (Index bin = first; bin < first + longest_; ++bin)
      kept_.emplace_back(from[bin & (transform_ - 1)], to[bin & (longest_ - 1)]);
  }
  for (int i = 0; i < 3 * longest_; ++i) {
    const Complex turn = phasor(-2 * kPi * i / (3 * longest_));
    turns_.insert(turns_.end(), {static_cast<float>(turn.real()), static_cast<float>(turn.imag())});
  }
  list_clocks(tail);
  list_coarse(setup, taper);
  work_.resize(2 * (Index{longest_} * kWidestSingles + rows_ * std::ssize(coarse_.back().places)));
}

void Curvature::list_clocks(int tail) {
  for (int j = 0; j < samples_; ++j) {
    const double u = 1.0 * j * stride_ / length_;
    const double late = square(std::max(u - 1.0 * tail / length_, 0.0));
    clocks_[kTurn].im[j] = 1;
    clocks_[kTime].re[j] = clocks_[kTurnedTime].im[j] = static_cast<float>(u);
    clocks_[kSquare].re[j] = clocks_[kTurnedSquare].im[j] = static_cast<float>(square(u));
    clocks_[kLate].re[j] = static_cast<float>(late);
    time2_[j] = square(u);
    square2_[j] = square(square(u));
    late2_[j] = square(late);
    square_late_[j] = square(u) * late;
  }
}

// Each bin of the range gives its weight to the coarse bins that it overlaps.
void Curvature::list_coarse(const FitSetup& setup, const std::vector<double>& taper) {
  for (int length = kBlock; length <= longest_; length += length == kBlock  ? length
                                                          : length % 3 == 0 ? length / 3
                                                                            : length / 2) {
    const double width = 1.0 * length / longest_;
    // From the lower edge of coarse bin zero.
    const auto edge = [&](Index i) { return (first_bin(setup) + i - 0.5) * width + 0.5; };
    const Index first = std::llround(std::floor(edge(0)));
    std::vector<double> squares(std::llround(std::ceil(edge(std::ssize(taper)))) - first);
    for (Index i = 0; i < std::ssize(taper); ++i) {
      const Index bin = std::llround(std::floor(edge(i)));
      const double beyond = std::max(edge(i + 1) - (bin + 1), 0.0) / width;
      squares[bin - first] += (1 - beyond) * square(taper[i]);
      if (beyond > 0) squares[bin - first + 1] += beyond * square(taper[i]);
    }
    Coarse& own = coarse_.emplace_back(Coarse{length});
    for (Index i = 0; i < std::ssize(squares); ++i) {
      own.places.push_back(place_of(first + i, length));
      own.weights.push_back(static_cast<float>(std::sqrt(squares[i])));
    }
  }
}

void Curvature::set_signal(int k, ConstSplit fid) {
  if (!thin_) return;
  copy_padded(fid, length_, whole_[0], transform_);
  fft_.forward(whole_[0], transform_);
  for (const auto& [from, to] : kept_) put(shared_[0], to, at(whole_[0], from) * (1.0 / longest_));
  fft_.inverse(shared_[0], longest_);
  clear(shared_[0], samples_, longest_);
  thin_->set_signal(k, shared_.read());
}

// Leaves the kept samples in narrow_shared_, over `size`, and all their powers.
const Curvature::Coarse& Curvature::load_shared(ConstSplit shared, Effort effort, double& size) {
  if (stride_ > 1) {
    for (int j = 0; j < samples_; ++j) put(shared_[0], j, at(shared, j * stride_));
    shared = shared_.read();
  }
  for (int j = 0; j < samples_; ++j) powers_[j] = power(at(shared, j));
  // The samples that are left out hold this share of what all tell of a width: of a Lorentzian one
  // for steps, and for uncertainties of a Gaussian one, which shows later.
  const bool is_fine = effort == Effort::fine;
  const double neglected = is_fine ? 0.01 : 0.1;
  const auto told_from = [&](int j) {
    j = std::min(j, samples_);
    return dot(powers_.data() + j, (is_fine ? square2_ : time2_).data() + j, samples_ - j);
  };
  const double most_lost = neglected * told_from(0);
  const Coarse& coarse = *std::find_if(coarse_.begin(), coarse_.end() - 1, [&](const Coarse& own) {
    return thinned_ && (own.length >= samples_ || told_from(own.length) < most_lost);
  });
  const int count = std::min(coarse.length, padded(samples_));
  size = std::sqrt(energy(shared, 0, count) + kTiny);
  kernels().narrow(narrow_shared_[0], shared, 1 / size, count);
  clear(narrow_shared_[0], count, coarse.length);
  return coarse;
}

void Curvature::list_columns(const GroupSums& sums, int length, double size) {
  for (int g = 0; g < layout_.groups; ++g)
    kernels().single_multiply(decays_[g], sums.decay(g), narrow_shared_[0], length);
  for (int k = 0; k < layout_.signals; ++k) {
    columns_[k] = {sums.signal(k), decays_[sums.group_of(k)]};
    units_[k] = size * sums.unit(k);
  }
  if (count_ == layout_.signals) return;
  for (int c = 0; c < kClocks; ++c)
    kernels().single_multiply(timed_[c], clocks_[c], narrow_shared_[0], length);
  const auto set = [&](int i, Single model, Clock which, double unit) {
    columns_[i] = {model, timed_[which]};
    units_[i] = size * sums.size() * unit;
  };
  const double per_hz = kPi * duration_s_, per_hz2 = kGaussRate * square(duration_s_);
  set(layout_.phase(), sums.total(), kTurn, 1);
  set(layout_.shift(), sums.total(), kTurnedTime, 2 * per_hz);
  set(layout_.lorentz(), sums.total(), kTime, -per_hz);
  set(layout_.gauss2(), sums.total(), kSquare, -per_hz2);
  set(layout_.skew(), sums.total(), kTurnedSquare, per_hz2);
  set(layout_.late2(), sums.total(), kLate, -per_hz2);
  for (int g = 0; g < layout_.groups; ++g) {
    const double gaussian_hz = groups_[g].gaussian_hz;
    set(layout_.group_shift(g), sums.of_group(g), kTurnedTime, 2 * per_hz);
    set(layout_.group_width(g), sums.of_group(g), gaussian_hz > 0 ? kSquare : kTime,
        gaussian_hz > 0 ? -per_hz2 * gaussian_hz : -per_hz);
  }
}

// Without the samples that were left out, steps in the Gaussian terms would overshoot. Adding to
// those terms alone would understate the uncertainties, though.
Curvature::Late Curvature::late_samples(ConstSplit unshared, int first) {
  if (first >= samples_) return {};
  for (int j = first; j < samples_; ++j) powers_[j] *= power(at(unshared, j * stride_));
  const double unit = square(kGaussRate * square(duration_s_)) * transform_ * stride_;
  const auto sum = [&](const std::vector<double>& lever) {
    return unit * dot(&powers_[first], &lever[first], samples_ - first);
  };
  return {.of_whole = sum(square2_), .of_both = sum(square_late_), .of_late = sum(late2_)};
}

void Curvature::update(ConstSplit shared, ConstSplit unshared, const GroupSums& groups,
                       const double* p, Effort effort) {
  if (effort == Effort::kept) return;
  double size;
  const Coarse& coarse = load_shared(shared, effort, size);
  if (thin_) thin_->sum(p, coarse.length);
  count_ = effort == Effort::amplitudes ? layout_.signals : layout_.size();
  list_columns(thin_ ? *thin_ : groups, coarse.length, size);
  const ShortBand band{coarse.length, static_cast<int>(coarse.places.size()), coarse.places.data(),
                       coarse.weights.data()};
  kernels().band_gram(columns_.data(), count_, band, {turns_.data(), 3 * longest_}, work_.data(),
                      gram_.data(), rows_);
  late_ = effort == Effort::rough ? late_samples(unshared, coarse.length) : Late{};
}

void Curvature::write(double variance, RealMatrix& out) {
  kernels().scale(factors_.data(), units_.data(), 1 / std::sqrt(variance), count_);
  out.reshape(count_, count_);
  kernels().widen_square(out.column(0), count_, gram_.data(), rows_, factors_.data());
  for (int j = 0; j < count_; ++j) out(j, j) *= 1 + kRounding;
  if (count_ == layout_.signals) return;
  const int gauss2 = layout_.gauss2(), skew = layout_.skew(), late2 = layout_.late2();
  out(gauss2, gauss2) += late_.of_whole / variance;
  out(skew, skew) += late_.of_whole / variance;
  out(late2, late2) += late_.of_late / variance;
  out(gauss2, late2) = out(late2, gauss2) += late_.of_both / variance;
}

}  // namespace nwsmrs
