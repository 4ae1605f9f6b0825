// Radix-4 transforms without bit reversal. twiddles[h + j] is exp(-i pi j / h) for j < h.
#pragma once

#include "base/vector/lanes.h"

namespace nwsmrs {
namespace {

template <int Half>
struct LowPartners {
  static constexpr int at(int i) { return (i & Half) ? kLanes + (i ^ Half) : i; }
};
template <int Half>
struct HighPartners {
  static constexpr int at(int i) { return (i & Half) ? kLanes + i : i ^ Half; }
};

// Brings the samples that lie Half apart into the same lane of a and b. Its own inverse.
template <int Half>
NWSMRS_INLINE void exchange(CVec& a, CVec& b) {
  const CVec low{shuffle<LowPartners<Half>>(a.re, b.re, AllLanes{}),
                 shuffle<LowPartners<Half>>(a.im, b.im, AllLanes{})};
  b = {shuffle<HighPartners<Half>>(a.re, b.re, AllLanes{}),
       shuffle<HighPartners<Half>>(a.im, b.im, AllLanes{})};
  a = low;
}

template <int Half>
struct Repeated {
  static constexpr int at(int i) { return Half + i % Half; }
};

// The twiddles of a stage that ends within two vectors.
template <int Half>
NWSMRS_INLINE CVec lane_twiddles(ConstSplit twiddles) {
  const CVec low = load(twiddles, 0), high = load(twiddles, kLanes);
  return {shuffle<Repeated<Half>>(low.re, high.re, AllLanes{}),
          shuffle<Repeated<Half>>(low.im, high.im, AllLanes{})};
}

// The last stages make one long chain of dependent operations, so several run side by side.
template <int Count>
struct LaneStages {
  CVec a[Count], b[Count];

  template <int Half>
  NWSMRS_INLINE void forward(const CVec* w) {
#pragma GCC unroll 4
    for (int c = 0; c < Count; ++c) {
      if constexpr (Half < kLanes) exchange<Half>(a[c], b[c]);
      const CVec difference = a[c] - b[c];
      a[c] = a[c] + b[c];
      b[c] = Half == 1 ? difference : difference * w[Half / 4];
    }
    if constexpr (Half > 1) forward<Half / 2>(w);
  }

  template <int Half>
  NWSMRS_INLINE void inverse(const CVec* w) {
    if constexpr (Half > 1) inverse<Half / 2>(w);
#pragma GCC unroll 4
    for (int c = 0; c < Count; ++c) {
      const CVec turned = Half == 1 ? b[c] : times_conj(b[c], w[Half / 4]);
      b[c] = a[c] - turned;
      a[c] = a[c] + turned;
      if constexpr (Half < kLanes) exchange<Half>(a[c], b[c]);
    }
  }
};

// Going both ways, it multiplies the conjugate by `spectrum` in between.
template <bool Forward, bool Inverse, int Count>
void lane_pass(Split x, ConstSplit spectrum, int n, ConstSplit twiddles) {
  const CVec w[] = {lane_twiddles<2>(twiddles), lane_twiddles<(kLanes < 4 ? 2 : 4)>(twiddles),
                    lane_twiddles<kLanes>(twiddles)};
  for (int i = 0; i < n; i += 2 * Count * kLanes) {
    LaneStages<Count> v;
#pragma GCC unroll 4
    for (int c = 0; c < Count; ++c) {
      v.a[c] = load(x, i + 2 * c * kLanes);
      v.b[c] = load(x, i + (2 * c + 1) * kLanes);
    }
    if constexpr (Forward) v.template forward<kLanes>(w);
    if constexpr (Forward && Inverse) {
#pragma GCC unroll 4
      for (int c = 0; c < Count; ++c) {
        v.a[c] = times_conj(load(spectrum, i + 2 * c * kLanes), v.a[c]);
        v.b[c] = times_conj(load(spectrum, i + (2 * c + 1) * kLanes), v.b[c]);
      }
    }
    if constexpr (Inverse) v.template inverse<kLanes>(w);
#pragma GCC unroll 4
    for (int c = 0; c < Count; ++c) {
      store(x, i + 2 * c * kLanes, v.a[c]);
      store(x, i + (2 * c + 1) * kLanes, v.b[c]);
    }
  }
}

template <bool Forward>
void radix2_pass(Split x, int n, ConstSplit twiddles) {
  const int half = n / 2;
  for (int j = 0; j < half; j += kLanes) {
    const CVec w = load(twiddles, half + j), a = load(x, j);
    const CVec b = Forward ? load(x, j + half) : times_conj(load(x, j + half), w);
    store(x, j, a + b);
    store(x, j + half, Forward ? (a - b) * w : a - b);
  }
}

template <bool Forward>
void radix4_pass(Split x, int n, int size, ConstSplit twiddles) {
  const int quarter = size / 4;
  for (int start = 0; start < n; start += size) {
    for (int j = 0; j < quarter; j += kLanes) {
      const CVec w1 = load(twiddles, 2 * quarter + j), w2 = load(twiddles, quarter + j);
      const CVec w3 = w1 * w2;
      const int i0 = start + j, i1 = i0 + quarter, i2 = i1 + quarter, i3 = i2 + quarter;
      const CVec a = load(x, i0), b = load(x, i1), c = load(x, i2), d = load(x, i3);
      if constexpr (Forward) {
        const CVec even = a + c, odd = b + d, u = a - c, v = b - d;
        store(x, i0, even + odd);
        store(x, i1, (even - odd) * w2);
        store(x, i2, CVec{u.re + v.im, u.im - v.re} * w1);
        store(x, i3, CVec{u.re - v.im, u.im + v.re} * w3);
      } else {
        const CVec b0 = times_conj(b, w2), c0 = times_conj(c, w1), d0 = times_conj(d, w3);
        const CVec even = a + b0, odd = a - b0, u = c0 + d0, v = c0 - d0;
        store(x, i0, even + u);
        store(x, i1, CVec{odd.re - v.im, odd.im + v.re});
        store(x, i2, even - u);
        store(x, i3, CVec{odd.re + v.im, odd.im - v.re});
      }
    }
  }
}

constexpr int kCachedLength = 1024;  // samples that stay in the first-level cache with twiddles

NWSMRS_INLINE bool needs_radix2(int n) { return __builtin_ctz(n / (2 * kLanes)) % 2 == 1; }

template <bool Forward, bool Inverse>
void passes(Split x, ConstSplit spectrum, int n, ConstSplit twiddles) {
  const bool halve = needs_radix2(n);
  if (n > kCachedLength) {
    const int part = halve ? n / 2 : n / 4;
    if (Forward) halve ? radix2_pass<true>(x, n, twiddles) : radix4_pass<true>(x, n, n, twiddles);
    for (int i = 0; i < n; i += part) {
      const ConstSplit own =
          Forward && Inverse ? ConstSplit{spectrum.re + i, spectrum.im + i} : spectrum;
      passes<Forward, Inverse>({x.re + i, x.im + i}, own, part, twiddles);
    }
    if (Inverse) halve ? radix2_pass<false>(x, n, twiddles) : radix4_pass<false>(x, n, n, twiddles);
    return;
  }
  const int largest = halve ? n / 2 : n;
  if constexpr (Forward) {
    if (halve) radix2_pass<true>(x, n, twiddles);
    for (int size = largest; size > 2 * kLanes; size /= 4) radix4_pass<true>(x, n, size, twiddles);
  }
  if (kLanes == 8 && n > kBlock) {
    lane_pass<Forward, Inverse, 4>(x, spectrum, n, twiddles);
  } else {
    lane_pass<Forward, Inverse, 2>(x, spectrum, n, twiddles);
  }
  if constexpr (Inverse) {
    for (int size = 8 * kLanes; size <= largest; size *= 4)
      radix4_pass<false>(x, n, size, twiddles);
    if (halve) radix2_pass<false>(x, n, twiddles);
  }
}

template <bool Forward>
void transform(Split x, int n, ConstSplit twiddles) {
  passes<Forward, !Forward>(x, {}, n, twiddles);
}

void correlate(Split x, ConstSplit spectrum, int n, ConstSplit twiddles) {
  passes<true, true>(x, spectrum, n, twiddles);
}

}  // namespace
}  // namespace nwsmrs
