// Matrices of known structure, and plain loops that share nothing with the kernels.
#pragma once

#include "linalg/matrix.h"
#include "signals.h"

namespace nwsmrs::testing {

inline ComplexMatrix operator*(const ComplexMatrix& a, const ComplexMatrix& b) {
  ComplexMatrix out(a.rows(), b.cols());
  for (int j = 0; j < b.cols(); ++j) {
    for (int k = 0; k < a.cols(); ++k) {
      for (int i = 0; i < a.rows(); ++i) out(i, j) += a(i, k) * b(k, j);
    }
  }
  return out;
}

template <class Entry>
ComplexMatrix matrix_of(int n, const Entry& entry) {
  ComplexMatrix out(n, n);
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < n; ++i) out(i, j) = entry(i, j);
  }
  return out;
}

inline ComplexMatrix adjoint(const ComplexMatrix& a) {
  return matrix_of(a.rows(), [&](int i, int j) { return std::conj(a(j, i)); });
}

inline ComplexMatrix identity(int n) {
  return matrix_of(n, [](int i, int j) { return i == j ? 1.0 : 0.0; });
}

// The Fourier matrix between random phases, times a random reflection.
inline ComplexMatrix random_unitary(int n, Random& random) {
  const Fid v = with_noise(Fid(n), 1, random), turns = with_noise(Fid(n), 9, random);
  const double norm2 = square(distance(v, Fid(n)));
  const auto fourier = [&](int i, int j) {
    return phasor(2 * kPi * i * j / n + turns[i].real() + turns[j].imag()) / std::sqrt(n);
  };
  const auto mirror = [&](int i, int j) {
    return double(i == j) - 2.0 * v[i] * std::conj(v[j]) / norm2;
  };
  return matrix_of(n, fourier) * matrix_of(n, mirror);
}

inline ComplexMatrix random_triangle(const Fid& diagonal, Random& random) {
  return matrix_of(static_cast<int>(diagonal.size()), [&](int i, int j) {
    return i == j ? diagonal[i] : i < j ? 0.1 * random.normal() : 0;
  });
}

inline double distance(const ComplexMatrix& a, const ComplexMatrix& b) {
  const int size = a.rows() * a.cols();
  return distance(Fid(a.column(0), a.column(0) + size), Fid(b.column(0), b.column(0) + size));
}

inline double below_diagonal(const ComplexMatrix& a) {
  return distance(a, matrix_of(a.rows(), [&](int i, int j) { return i <= j ? a(i, j) : 0; }));
}

inline double off_unitary(const ComplexMatrix& a) {
  return distance(adjoint(a) * a, identity(a.rows()));
}

// How far the worst of the wanted values is from a found one of its own.
inline double mismatch(Fid found, const Fid& wanted) {
  double worst = 0;
  for (const Complex value : wanted) {
    const auto nearest = std::min_element(found.begin(), found.end(), [&](Complex a, Complex b) {
      return std::abs(a - value) < std::abs(b - value);
    });
    if (!is_finite(*nearest)) return kInfinity;
    worst = std::max(worst, std::abs(*nearest - value));
    found.erase(nearest);
  }
  return worst;
}

}  // namespace nwsmrs::testing
