// Linear systems: Cholesky for positive definite matrices, elimination for the rest.
#pragma once

#include "linalg/matrix.h"

namespace nwsmrs {

constexpr double kLeastPivot = 1e-14;     // of its diagonal entry; less is rounding error
constexpr double kRelativeRidge = 1e-11;  // gives twin unknowns a huge variance, and drops neither

// Replaces the lower triangle of a by l, with l l^H = a. An unknown whose pivot falls below
// `tolerance` times its diagonal entry depends on earlier ones: it is dropped, and solves give it
// zero. Returns the smallest ratio of a pivot to its diagonal entry.
template <class T>
double cholesky(Matrix<T>& a, double tolerance = kLeastPivot);

template <class T>
void cholesky_solve(const Matrix<T>& l, T* b);

// Solves a x = b in place with partial pivoting, destroying a. False if a is singular.
bool solve(ComplexMatrix& a, Complex* b);

}  // namespace nwsmrs
