// The innermost loops, built once per instruction set and reached through one table.
// Only plain aggregates may live here: an inline function would be compiled under several sets
// of flags, and the linker would keep just one of the copies.
#pragma once

namespace nwsmrs {

// For offsets and counts that may pass 2^31. A `long` has only 32 bits on Windows.
using Index = __PTRDIFF_TYPE__;

// Signals keep real and imaginary parts apart, and are zero-padded to a multiple of kBlock.
constexpr int kBlock = 32;

// Where a kernel says so, a null `im` stands for a real signal.
struct Split {
  double* re;
  double* im;
};

struct ConstSplit {
  const double* re;
  const double* im;
};

// `count` signals that lie `stride` doubles apart.
struct Columns {
  const double* re;
  const double* im;
  Index stride;
  int count;
};

struct Pair {
  double re;
  double im;
};

// g[n] = start * ratio^n * exp(-curvature * n * (n - 1)); shrink is exp(-2 * curvature).
struct VoigtRecurrence {
  Pair start;
  Pair ratio;
  double shrink;
};

// With r = x - g and u = n * scale, the sums over n that a Voigt fit needs.
struct VoigtMoments {
  double power[5];       // |g|^2 u^k
  double in_phase[3];    // Re(r conj g) u^k
  double quadrature[2];  // Im(r conj g) u^k
  double cost;           // |r|^2
};

// A complex symmetric matrix. Both arrays have `order` entries; the last of `beside` lies outside.
struct Tridiagonal {
  const Pair* diagonal;
  const double* beside;
  int order;
};

// The doubles of aligned workspace that Kernels::takagi needs for each row.
constexpr int kTakagiWork = 64;

constexpr int kDenseBlock = 8;

// Symmetric matrices by their lower triangle, of an order that is a multiple of kDenseBlock.
template <class T>
struct DenseKernels {
  // out(i, j) = a(chosen[i], chosen[j]) * scales[i] * scales[j]; a has both triangles
  void (*gather)(T* out, int order, const double* a, Index stride, const int* chosen,
                 const double* scales);
  // Cholesky's factor; an unknown whose pivot is under `tolerance` is dropped.
  void (*factor)(T* a, int order, T tolerance, T* inverse_pivots);
  void (*solve)(const T* l, int order, const T* inverse_pivots, T* b, T* work);
  // out = rows * inverse * rows^T, which uses `rows` up. Their count is a multiple of kDenseBlock,
  // and each is zero before the column in `starts`, which never fall.
  void (*project)(const T* l, int order, const T* inverse_pivots, T* rows, int count,
                  const int* starts, T* out);
  // a += factor x x^T, for the columns from `first` on; a few before it become arbitrary
  void (*add_outer)(T* a, int order, int first, const T* x, T factor);
};

constexpr int kWidestSingles = 16;      // floats in the widest vector
constexpr double kLeastSingle = 1e-10;  // less counts as zero, so that no product is subnormal

struct Single {
  float* re;
  float* im;
};

// A signal of a group. Past its length, a multiple of kBlock, it is zero.
struct Member {
  Single signal;
  int length;
  float amplitude;
};

struct Product {
  Single a, b;
};

// exp(-2 pi i j / points), interleaved. Each length that is transformed divides `points`.
struct Circle {
  const float* turns;
  int points;
};

// Weighted bins of a transform whose length is a multiple of kBlock, and 2^k or 3 * 2^k. It is
// split by 3, then by 2 if 4 does not suffice, then by 4, and `places` have their digits reversed.
struct ShortBand {
  int length, bins;
  const int* places;
  const float* weights;
};

struct SchurKernels;

struct Kernels {
  const char* name;

  // Split signals. Every n is a multiple of kBlock unless said.
  void (*fft)(Split x, int n, ConstSplit twiddles);   // output in scrambled order
  void (*ifft)(Split x, int n, ConstSplit twiddles);  // input in scrambled order; times n
  // x = ifft(spectrum * conj(fft(x)))
  void (*correlate)(Split x, ConstSplit spectrum, int n, ConstSplit twiddles);
  void (*multiply)(Split out, ConstSplit a, ConstSplit b, int n);  // b may be real
  // a * conj(b), or its real part if out is real
  void (*multiply_conj)(Split out, ConstSplit a, ConstSplit b, int n);
  // c + a * conj(b)
  void (*add_product_conj)(Split out, ConstSplit c, ConstSplit a, ConstSplit b, int n);
  // out[i + j * out_stride] = a_i^H b_j. With `upper`, entries below the diagonal may be skipped.
  // Here and in accumulate, if a is real then all the rest is taken to be.
  void (*gram)(Columns a, Columns b, int n, Pair* out, Index out_stride, bool upper);
  void (*accumulate)(Split y, Columns a, const Pair* weights, int n);  // y += a * weights
  Pair (*power_sum)(ConstSplit x, int n, Pair z);                      // sum of x[k] z^k
  void (*add_powers)(Split y, int n, Pair amplitude, Pair z);          // y[k] += amplitude z^k
  void (*voigt)(Split out, int n, const VoigtRecurrence& line);
  void (*voigt_moments)(ConstSplit x, int any_n, const VoigtRecurrence& line, double scale,
                        VoigtMoments& sums);
  int (*strongest)(ConstSplit x, const double* weight, int n);  // argmax of weight * |x|^2
  void (*split)(Split out, const Pair* x, double scale, int any_n);

  // out = x * g, with g[0] = start and g[k + 1] = g[k] * ratio * bend^k
  void (*multiply_quadratic)(Split out, ConstSplit x, int any_n, Pair start, Pair ratio, Pair bend);

  // Signals in single precision. A group's members come by falling length.
  void (*narrow)(Single out, ConstSplit x, double scale, int n);
  void (*widen)(Split out, Single x, double scale, int n);
  void (*single_multiply)(Single out, Single a, Single b, int n);
  void (*single_voigt)(Single out, int n, const VoigtRecurrence& line);  // which starts at 1
  // own = decay * the sum of the members; total += own
  void (*add_group)(Single total, Single own, const Member* members, int count, Single decay,
                    int n);
  // out[k] = the real part of (decay * member k's signal)^H x
  void (*project_group)(Single x, const Member* members, int count, Single decay, int n,
                        double* out);
  // moments[m] = the sum of times[k]^m x[k] conj(own[k]), for m < 3
  void (*time_moments)(Single x, Single own, const float* times, int n, Pair* moments);
  // The real Gram matrix of the columns' bands. With `count` rounded up to kWidestSingles, `out` is
  // a square of that order, and the aligned `work` holds 2 * (length * kWidestSingles + count *
  // bins) floats.
  void (*band_gram)(const Product* columns, int count, const ShortBand& band, const Circle& circle,
                    float* work, float* out, Index stride);
  // out(i, j) = a(i, j) * factors[i] * factors[j]
  void (*widen_square)(double* out, int any_order, const float* a, Index stride,
                       const double* factors);

  DenseKernels<double> dense;
  DenseKernels<float> single_dense;

  // Short vectors of any length, complex ones interleaved.
  double (*real_dot)(const double* a, const double* b, int n);
  void (*scale)(double* y, const double* x, double factor, int n);
  void (*real_axpy)(double* y, const double* x, double factor, int n);
  void (*real_rotate)(double* x, double* y, double c, double s, int n);
  Pair (*dot)(const Pair* a, const Pair* b, int n);  // a^H b
  void (*axpy)(Pair* y, const Pair* x, Pair factor, int n);
  // x, y = c x + s y, c y - conj(s) x
  void (*rotate)(Pair* x, Pair* y, Index stride, double c, Pair s, int n);
  // out = a * b, all dense and column-major.
  void (*matrix_product)(Pair* out, const Pair* a, const Pair* b, int rows, int inner, int cols);
  // One step of the QR iteration on rows `low` to `high` of a Hessenberg matrix of this order.
  // Only eigenvalues are kept: what lies outside that block is not updated.
  void (*qr_sweep)(Pair* a, int order, int low, int high, Pair shift);

  // The `count` largest singular values of t, whose norm is at most `norm`, and their Takagi
  // vectors as columns. Only small `residuals` show success. `values` and `residuals` are padded.
  void (*takagi)(const Tridiagonal& t, double norm, int count, double* values, double* residuals,
                 Pair* vectors, double* work);

  const SchurKernels* schur;
};

// The best table for this CPU, or the one that the variable NWSMRS_ISA names.
const Kernels& kernels();

// The tables that this CPU can run, the best one last. Null past it.
const Kernels* runnable_table(int index);

}  // namespace nwsmrs
