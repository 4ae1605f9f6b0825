#include "hankel/shifted.h"

namespace nwsmrs {

ShiftedHankels::ShiftedHankels(int largest_order, int largest_rank, int signals, int shifts)
    : shifts_(shifts), product_(largest_order), form_(largest_rank, signals * shifts) {}

bool ShiftedHankels::find_poles(const ConstSplit* signals, int order, const Signals& u, int rank,
                                bool jointly, Complex* poles) {
  if (rank == 0) return true;
  for (int r = 0; r < form_.count(); ++r) {
    const ConstSplit x = signals[r / shifts_];
    product_.set({x.re + r % shifts_, x.im + r % shifts_}, order);
    product_.compress(u, rank, form_.matrix(r));
  }
  if (!form_.start_from_mixtures()) return false;
  constexpr int kSweeps = 8;  // the start is close; later ones only polish what noise dominates
  if (jointly) form_.refine(kSweeps);

  // One step in time multiplies each diagonal entry by its pole.
  for (int k = 0; k < rank; ++k) {
    Complex step = 0;
    double weight = kTiny;
    for (int r = 0; r + 1 < form_.count(); ++r) {
      if ((r + 1) % shifts_ == 0) continue;
      step += std::conj(form_.matrix(r)(k, k)) * form_.matrix(r + 1)(k, k);
      weight += power(form_.matrix(r)(k, k));
    }
    poles[k] = step / weight;
  }
  return std::all_of(poles, poles + rank, is_finite);
}

}  // namespace nwsmrs
