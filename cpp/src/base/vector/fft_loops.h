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

// The twiddles of the stages that end within two vectors, indexed by the stage's half length.
struct LaneTwiddles {
  CVec of[kLanes + 1];

  NWSMRS_INLINE explicit LaneTwiddles(ConstSplit twiddles) {
    for (int half = 2; half <= kLanes; half *= 2) {
      double re[kLanes], im[kLanes];
      for (int i = 0; i < kLanes; ++i) {
        re[i] = twiddles.re[half + (i & (half - 1))];
        im[i] = twiddles.im[half + (i & (half - 1))];
      }
      of[half] = {load(re), load(im)};
    }
  }
};

template <int Half>
NWSMRS_INLINE void forward_lanes(CVec& a, CVec& b, const LaneTwiddles& w) {
  if constexpr (Half < kLanes) exchange<Half>(a, b);
  const CVec difference = a - b;
  a = a + b;
  if constexpr (Half == 1) {
    b = difference;
  } else {
    b = difference * w.of[Half];
    forward_lanes<Half / 2>(a, b, w);
  }
}

template <int Half>
NWSMRS_INLINE void inverse_lanes(CVec& a, CVec& b, const LaneTwiddles& w) {
  if constexpr (Half > 1) {
    inverse_lanes<Half / 2>(a, b, w);
    b = times_conj(b, w.of[Half]);
  }
  const CVec difference = a - b;
  a = a + b;
  b = difference;
  if constexpr (Half < kLanes) exchange<Half>(a, b);
}

template <bool Forward>
void lane_pass(Split x, int n, ConstSplit twiddles) {
  const LaneTwiddles w(twiddles);
  for (int i = 0; i < n; i += 2 * kLanes) {
    CVec a = load(x, i), b = load(x, i + kLanes);
    if constexpr (Forward) {
      forward_lanes<kLanes>(a, b, w);
    } else {
      inverse_lanes<kLanes>(a, b, w);
    }
    store(x, i, a);
    store(x, i + kLanes, b);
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

// A block of this length and its twiddles stay in the first-level cache.
constexpr int kCachedLength = 1024;

NWSMRS_INLINE bool needs_radix2(int n) { return __builtin_ctz(n / (2 * kLanes)) % 2 == 1; }

template <bool Forward>
void transform(Split x, int n, ConstSplit twiddles) {
  const bool halve = needs_radix2(n);
  if (halve || n > kCachedLength) {
    const int part = halve ? n / 2 : n / 4;
    const auto outer_pass = [&] {
      halve ? radix2_pass<Forward>(x, n, twiddles) : radix4_pass<Forward>(x, n, n, twiddles);
    };
    if constexpr (Forward) outer_pass();
    for (int i = 0; i < n; i += part) transform<Forward>({x.re + i, x.im + i}, part, twiddles);
    if constexpr (!Forward) outer_pass();
  } else if constexpr (Forward) {
    for (int size = n; size > 2 * kLanes; size /= 4) radix4_pass<true>(x, n, size, twiddles);
    lane_pass<true>(x, n, twiddles);
  } else {
    lane_pass<false>(x, n, twiddles);
    for (int size = 8 * kLanes; size <= n; size *= 4) radix4_pass<false>(x, n, size, twiddles);
  }
}

}  // namespace
}  // namespace nwsmrs
