#include "hankel/shifted.h"

namespace nwsmrs {

ShiftedHankels::ShiftedHankels(int largest_order, int largest_rank, int signals, int shifts)
    : shifts_(shifts),
      product_(largest_order),
      images_(largest_order + kBlock, kAtOnce),
      form_(largest_rank, signals * shifts, true) {}

// A later start only moves the rows up, so one product and a few more rows serve all matrices.
void ShiftedHankels::compress(int signal, ConstSplit x, int order, Columns u, HankelSubspace* own) {
  const int rank = u.count;
  if (!own) product_.set(x, order);
  for (int s = 0; s < shifts_; ++s) matrix(signal, s).reset(rank, rank);
  for (int first = 0; first < rank; first += kAtOnce) {
    const int some = std::min(kAtOnce, rank - first);
    for (int k = 0; k < some; ++k) {
      const std::ptrdiff_t offset = (first + k) * u.stride;
      const ConstSplit v{u.re + offset, u.im ? u.im + offset : nullptr};
      own ? own->ritz_image(first + k, v, images_[k]) : product_.apply(v, images_[k]);
      for (int row = order; row + 1 < order + shifts_; ++row) {
        const auto with = [&](const double* a, const double* b) {
          return b ? dot(a + row, b, order) : 0;
        };
        put(images_[k], row,
            {with(x.re, v.re) + with(x.im, v.im), with(x.im, v.re) - with(x.re, v.im)});
      }
    }
    // The results are symmetric.
    Columns rows = u;
    rows.count = first + some;
    for (int s = 0; s < shifts_; ++s) {
      ComplexMatrix& out = matrix(signal, s);
      kernels().gram(rows, images_.columns(0, some, s), padded(order), pairs(out.column(first)),
                     rank, false);
      for (int k = first; k < first + some; ++k) {
        for (int i = 0; i < first; ++i) out(k, i) = out(i, k);
      }
    }
  }
}

bool ShiftedHankels::find_poles(bool jointly, Complex* poles) {
  const int rank = form_.matrix(0).rows();
  if (rank == 0) return true;
  // The start is close. Among many poles, later sweeps only polish what noise dominates.
  constexpr int kFewestSweeps = 2, kMostSweeps = 8, kSweptPoles = 64;  // the last over all sweeps
  const int sweeps = jointly ? std::clamp(kSweptPoles / rank, kFewestSweeps, kMostSweeps) : 0;
  const bool several = form_.count() > shifts_;
  if (!(several ? form_.find_diagonals_of_pairs(sweeps) : form_.find_diagonals(sweeps)))
    return false;

  // One step in time multiplies each diagonal entry by its pole.
  for (int k = 0; k < rank; ++k) {
    Complex step = 0;
    double weight = kTiny;
    for (int r = 0; r + 1 < form_.count(); ++r) {
      if ((r + 1) % shifts_ == 0) continue;
      step += std::conj(form_.diagonal(r, k)) * form_.diagonal(r + 1, k);
      weight += power(form_.diagonal(r, k));
    }
    poles[k] = step / weight;
  }
  return std::all_of(poles, poles + rank, is_finite);
}

}  // namespace nwsmrs
