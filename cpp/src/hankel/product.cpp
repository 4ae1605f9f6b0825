#include "hankel/product.h"

namespace nwsmrs {

HankelProduct::HankelProduct(int largest_order)
    : fft_(4 * fft_length(largest_order)),
      spectra_(fft_length(largest_order), 2),
      work_(fft_length(largest_order), 2) {}

// With n = transform_, a product is a correlation of period 2 n. As polynomials, that is one
// modulo z^n - 1 and one modulo z^n + 1. A real signal needs only one, modulo z^n + i.
void HankelProduct::set(ConstSplit x, int order) {
  order_ = order;
  const int n = transform_ = fft_length(order), used = 2 * order - 1;
  real_ = std::all_of(x.im, x.im + used, [](double part) { return part == 0; });
  const Split head = work_[0], tail = work_[1], first = spectra_[0], second = spectra_[1];
  const int in_head = std::min(used, n), in_tail = used - in_head;
  copy_padded(x, in_head, head, n);
  copy_padded({x.re + in_head, x.im + in_head}, in_tail, tail, n);
  if (real_) {
    kernels().scale(head.im, tail.re, -1, n);
    kernels().multiply(first, view(head), fft_.turns(2 * n), n);
  } else {
    for (int i = 0; i < n; ++i) put(first, i, at(head, i) + at(tail, i));
    for (int i = 0; i < n; ++i) put(second, i, at(head, i) - at(tail, i));
    kernels().multiply(second, view(second), fft_.turns(n), n);
  }
  for (int part = 0; part < (real_ ? 1 : 2); ++part) {
    fft_.forward(spectra_[part], n);
    scale(spectra_[part], n, (real_ ? 1.0 : 0.5) / n);
  }
}

void HankelProduct::apply(ConstSplit q, Split out) {
  const int n = transform_, live = padded(order_);
  const Split plain = work_[0], turned = work_[1];
  if (real_) {
    const ConstSplit turns = fft_.turns(2 * n);
    // The matrix is real, so it takes the two parts of conj(q) one at a time.
    const auto apply_to = [&](const double* part, double* result) {
      kernels().multiply(turned, turns, {part, nullptr}, live);
      clear(turned, live, n);
      fft_.correlate(turned, spectra_.read(0), n);
      kernels().multiply_conj({result, nullptr}, view(turned), turns, live);
      std::fill(result + order_, result + live + 1, 0.0);
    };
    apply_to(q.re, out.re);
    if (q.im == nullptr) return;
    apply_to(q.im, out.im);
    kernels().scale(out.im, out.im, -1, live);
    return;
  }
  kernels().multiply(turned, q, fft_.turns(n), live);
  clear(turned, live, n);
  fft_.correlate(turned, spectra_.read(1), n);
  copy_padded(q, live, plain, n);
  fft_.correlate(plain, spectra_.read(0), n);
  kernels().add_product_conj(out, view(plain), view(turned), fft_.turns(n), live);
  clear(out, order_, live + 1);
}

}  // namespace nwsmrs
