#include "linalg/symmetric.h"

#include <numeric>

namespace nwsmrs {
namespace {

template <class T>
constexpr double kRounding = std::is_same_v<T, float> ? 2e-6 : 0;

const DenseKernels<double>& loops(double) { return kernels().dense; }
const DenseKernels<float>& loops(float) { return kernels().single_dense; }

}  // namespace

void Sum::add(int index, double weight) {
  const auto same = std::ranges::find(terms, index, &Term::index);
  if (same != terms.end()) {
    same->weight += weight;
  } else if (weight != 0) {
    terms.push_back({index, weight});
  }
}

template <class T>
SymmetricSystem<T>::SymmetricSystem(int largest)
    : factor_(in_dense_blocks(largest), in_dense_blocks(largest)), inverse_(largest, largest) {}

template <class T>
void SymmetricSystem<T>::factor(const RealMatrix& a, const int* chosen, int count, double ridge) {
  const int order = in_dense_blocks(count_ = count);
  for (int j = 0; j < order; ++j) {
    chosen_[j] = chosen[std::min(j, count - 1)];
    const double diagonal = j < count ? a(chosen_[j], chosen_[j]) : 0;
    scales_[j] = diagonal > kTiny ? 1 / std::sqrt(diagonal) : 0;
  }
  factor_.reshape(order, order);
  loops(T{}).gather(factor_.column(0), order, a.column(0), a.rows(), chosen_.data(),
                    scales_.data());
  for (int j = 0; j < count; ++j) factor_(j, j) *= static_cast<T>(1 + ridge + kRounding<T>);
  loops(T{}).factor(factor_.column(0), order, static_cast<T>(kLeastPivot), inverse_pivots_.data());
}

template <class T>
void SymmetricSystem<T>::solve(double* b) {
  for (int j = 0; j < count_; ++j) side_[j] = static_cast<T>(b[j] * scales_[j]);
  std::fill(side_.begin() + count_, side_.end(), T{});
  loops(T{}).solve(factor_.column(0), factor_.rows(), inverse_pivots_.data(), side_.data(),
                   work_.data());
  for (int j = 0; j < count_; ++j) b[j] = side_[j] * scales_[j];
}

template <class T>
void SymmetricSystem<T>::project_rows(ScaledCovariance<T>& out) {
  loops(T{}).project(factor_.column(0), factor_.rows(), inverse_pivots_.data(), out.rows.column(0),
                     out.rows.rows(), out.starts.data(), out.matrix.column(0));
}

template <class T>
void SymmetricSystem<T>::invert(RealMatrix& inverse) {
  inverse_.rows.set_identity(factor_.rows());
  inverse_.matrix.reshape(factor_.rows(), factor_.rows());
  std::iota(inverse_.starts.begin(), inverse_.starts.end(), 0);
  project_rows(inverse_);
  for (int j = 0; j < count_; ++j) {
    for (int i = j; i < count_; ++i) {
      inverse(chosen_[i], chosen_[j]) = inverse(chosen_[j], chosen_[i]) =
          inverse_.matrix(i, j) * scales_[i] * scales_[j];
    }
  }
}

template <class T>
void SymmetricSystem<T>::project(const std::vector<Sum>& sums, ScaledCovariance<T>& out) {
  std::ranges::fill(place_of_, -1);
  for (int j = 0; j < count_; ++j) place_of_[chosen_[j]] = j;
  out.rows.reset(out.matrix.rows(), factor_.rows());
  int start = factor_.rows();
  std::ranges::fill(out.starts, start);
  for (int i = static_cast<int>(sums.size()) - 1; i >= 0; --i) {
    double unit = kTiny;
    for (const auto [k, weight] : sums[i].terms) {
      if (place_of_[k] >= 0) unit = std::max(unit, std::abs(weight) * scales_[place_of_[k]]);
    }
    for (const auto [k, weight] : sums[i].terms) {
      const int j = place_of_[k];
      if (j < 0) continue;
      out.rows(i, j) = static_cast<T>(weight * scales_[j] / unit);
      start = std::min(start, j);
    }
    out.units[i] = unit;
    out.starts[i] = start;
  }
  project_rows(out);
}

template class SymmetricSystem<double>;
template class SymmetricSystem<float>;

}  // namespace nwsmrs
