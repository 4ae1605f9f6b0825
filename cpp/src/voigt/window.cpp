#include "voigt/window.h"

namespace nwsmrs {

VoigtWindow::VoigtWindow(int length) : length_(length) {
  for (int n = 0; n < length; ++n) ramp_[0].re[n] = 1.0 * n / length;
}

void VoigtWindow::open(ConstSplit x, double turn, double reach) {
  count_ = std::min(2 * static_cast<int>(reach / bin_) + 1, transform_);
  first_ = static_cast<int>(std::llround(turn / bin_)) - count_ / 2;
  to_window(x, data_.data());
  columns_.reset(count_, columns_.cols());
  for (int i = 0; i < count_; ++i) {
    columns_(i, 0) = 1;
    columns_(i, 1) = (2.0 * i + 1) / count_ - 1;
  }
  lines = 0;
  variance = 1;
}

// Scaled so that a sum of squares over the bins is the signal's energy within the window.
void VoigtWindow::to_window(ConstSplit x, Complex* out) {
  copy_padded(x, length_, spectrum_[0], transform_);
  fft_.forward(spectrum_[0], transform_);
  const double factor = 1 / std::sqrt(transform_);
  for (int i = 0; i < count_; ++i) {
    out[i] = factor * at(spectrum_.read(), places_[(first_ + i) & (transform_ - 1)]);
  }
}

void VoigtWindow::write_line(const double* unknowns, int line) {
  read_line(unknowns, line).decay(length_).write(line_[0], length_);
}

// Leaves the residual in rest_, and each line's spectrum in its first column.
double VoigtWindow::cost(const double* unknowns) {
  std::copy_n(data_.begin(), count_, rest_.begin());
  for (int j = 0; j < kTerms; ++j) {
    axpy(rest_.data(), columns_.column(j), -Complex(unknowns[2 * j], unknowns[2 * j + 1]), count_);
  }
  for (int k = 0; k < lines; ++k) {
    write_line(unknowns, k);
    to_window(line_.read(), columns_.column(first_column(k)));
    axpy(rest_.data(), columns_.column(first_column(k)), -1, count_);
  }
  return dot(rest_.data(), rest_.data(), count_).real() / variance;
}

void VoigtWindow::linearise(const double* unknowns, NormalEquations& equations) {
  const int size = first_unknown(lines);
  equations.reset(size);
  equations.cost = cost(unknowns);
  for (int k = 0; k < lines; ++k) {
    write_line(unknowns, k);
    for (int order = 1; order < kPowers; ++order) {
      kernels().multiply(line_[0], line_.read(), {ramp_.read().re, nullptr}, padded(length_));
      to_window(line_.read(), columns_.column(first_column(k) + order));
    }
  }
  // The model's derivative by each unknown is a factor times one of the columns.
  const auto derivative = [&](int unknown) -> std::pair<const Complex*, Complex> {
    constexpr Complex i{0, 1};
    if (unknown < kBaseline) return {columns_.column(unknown / 2), unknown % 2 ? i : 1};
    constexpr std::pair<int, Complex> kOfLine[] = {{0, 1}, {0, i}, {1, i}, {1, -1}, {2, -1}};
    const int line = (unknown - kBaseline) / kVoigtUnknowns, field = unknown - first_unknown(line);
    return {columns_.column(first_column(line) + kOfLine[field].first), kOfLine[field].second};
  };
  for (int i = 0; i < size; ++i) {
    const auto [column, factor] = derivative(i);
    const Complex weight = std::conj(factor) / variance;
    equations.gradient[i] = (weight * dot(column, rest_.data(), count_)).real();
    for (int j = 0; j <= i; ++j) {
      const auto [other, its_factor] = derivative(j);
      equations.curvature(i, j) = equations.curvature(j, i) =
          (weight * dot(column, other, count_) * its_factor).real();
    }
  }
}

bool VoigtWindow::match_residual(const double* unknowns, double apart, VoigtParameters& found) {
  cost(unknowns);
  const VoigtParameters own = read_line(unknowns, 0);
  const int centre = static_cast<int>(std::llround(own.turn / bin_)) - first_;
  const int half = static_cast<int>(
      std::min({own.resolved_width() / bin_, 1.0 * centre, count_ - 1.0 - centre}));
  if (half < 0) return false;
  const Complex* peak = columns_.column(first_column(0)) + centre;
  const double norm2 = dot(peak - half, peak - half, 2 * half + 1).real();
  constexpr int kTriesPerWidth = 8;  // places; a fit does the rest
  Complex best = 0;
  for (int i = 0; i < count_; i += std::max(half / kTriesPerWidth, 1)) {
    if (std::abs(i - centre) * bin_ < apart) continue;
    const int from = std::max(i - half, 0), to = std::min(i + half + 1, count_);
    const Complex share = dot(peak + from - i, &rest_[from], to - from) / norm2;
    if (!(power(share) > power(best))) continue;
    best = share;
    found = own;
    found.log_size += std::log(magnitude(share));
    found.phase += std::arg(share);
    found.turn += (i - centre) * bin_;
  }
  return power(best) > 0;
}

}  // namespace nwsmrs
