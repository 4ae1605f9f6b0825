#include "hankel/product.h"

namespace nwsmrs {

HankelProduct::HankelProduct(int largest_order)
    : fft_(fft_length(2 * largest_order)),
      spectrum_(fft_length(2 * largest_order)),
      work_(fft_length(2 * largest_order)) {}

void HankelProduct::set(ConstSplit x, int order) {
  order_ = order;
  transform_ = fft_length(2 * order);
  copy(x, spectrum_[0], 2 * order - 1);
  clear(spectrum_[0], 2 * order - 1, transform_);
  fft_.forward(spectrum_[0], transform_);
  scale(spectrum_[0], transform_, 1.0 / transform_);
}

void HankelProduct::correlate(ConstSplit q) {
  const Split work = work_[0];
  copy(q, work, order_);
  clear(work, order_, transform_);
  fft_.forward(work, transform_);
  kernels().multiply_conj(work, spectrum_.read(), view(work), transform_);
  fft_.inverse(work, transform_);
}

void HankelProduct::apply(ConstSplit q, Split out) {
  correlate(q);
  copy(work_.read(), out, order_);
  clear(out, order_, padded(order_) + 1);
}

void HankelProduct::compress(const Signals& u, int rank, ComplexMatrix& out) {
  out.reset(rank, rank);
  for (int k = 0; k < rank; ++k) {
    correlate(u.read(k));
    kernels().gram(u.columns(0, rank), work_.columns(0, 1), padded(order_), pairs(out.column(k)),
                   rank, false);
  }
}

}  // namespace nwsmrs
