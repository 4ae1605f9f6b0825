// Eigenvalues of a general complex matrix by the shifted QR iteration.
#pragma once

#include "linalg/matrix.h"

namespace nwsmrs {

// Destroys a; `values` doubles as workspace. False if the iteration did not converge.
bool eigenvalues(ComplexMatrix& a, Complex* values);

// An odd shift now and then breaks the cycles that the usual one can fall into.
constexpr int kSweepsPerOddShift = 10;
constexpr Complex kOddShift{0.6, 0.3};  // times the last subdiagonal entry; arbitrary

// The eigenvalue of [a b; c d] that is nearer to d.
Complex wilkinson_shift(Complex a, Complex b, Complex c, Complex d);

}  // namespace nwsmrs
