// The innermost loops of QZ and SGSD. As in kernels.h, only plain aggregates may live here.
#pragma once

#include <cstddef>

#include "base/kernels.h"

namespace nwsmrs {

// An even number of square matrices, each of about unit norm. Like entries lie side by side, so
// that rotations of rows fill a vector as well as those of columns do.
struct Stack {
  Pair* cells;  // entry (i, j) of matrix r is cells[r + i * count + j * stride]
  int order, count;
  std::ptrdiff_t stride;
  Pair *q, *z;  // square and column-major, they follow the rotations; either may be null
};

struct SchurKernels {
  // For two matrices: makes the first upper Hessenberg and the second triangular. The factors must
  // be identities.
  void (*reduce)(const Stack& pencil);
  // One step of the QZ iteration on rows `low` to `high` of such a pencil.
  void (*qz_sweep)(const Stack& pencil, int low, int high, Pair shift);
  // Rotates every two rows and every two columns so that less lies below the diagonals, by
  // `overshoot` times the best angle. Leaves out rotations that would move less energy than
  // `least`.
  void (*jacobi_sweep)(const Stack& stack, double overshoot, double least);
  // a -= tau v v^H a, for columns of v's length
  void (*reflect)(Pair* a, std::ptrdiff_t stride, int columns, const Pair* v, int length, Pair tau);
};

}  // namespace nwsmrs
