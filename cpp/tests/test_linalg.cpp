#include <numeric>

#include "base/signal.h"
#include "check.h"
#include "linalg/cholesky.h"
#include "linalg/eigenvalues.h"
#include "linalg/least_squares.h"
#include "linalg/svd.h"
#include "matrices.h"
#include "schur/sgsd.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

// On both sides of every vector width.
constexpr int kOrders[] = {1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 33};

Fid roots_of_unity(int n) {
  Fid roots(n);
  for (int k = 0; k < n; ++k) roots[k] = phasor(2 * kPi * k / n);
  return roots;
}

ComplexMatrix cyclic_shift(int n) {
  return matrix_of(n, [&](int i, int j) { return i == (j + 1) % n ? 1.0 : 0.0; });
}

ComplexMatrix from_rows(const Complex* rows, int n) {
  return matrix_of(n, [&](int i, int j) { return rows[i * n + j]; });
}

// The residuals are 10 (y - x^2) and 1 - x.
struct Rosenbrock : LeastSquaresProblem {
  double cost(const double* p) override {
    return square(10 * (p[1] - square(p[0]))) + square(1 - p[0]);
  }
  void linearise(const double* p, NormalEquations& equations) override {
    const double first = 10 * (p[1] - square(p[0])), slope = -20 * p[0];
    equations.reset(2);
    equations.cost = cost(p);
    equations.gradient = {-slope * first + 1 - p[0], -10 * first};
    equations.curvature(0, 0) = square(slope) + 1;
    equations.curvature(0, 1) = equations.curvature(1, 0) = 10 * slope;
    equations.curvature(1, 1) = 100;
  }
};

}  // namespace

TEST(svd_recovers_planted_values_and_vectors) {
  Random random(1);
  LeftSvd svd(33);
  for (const int n : kOrders) {
    for (const int rank : {n, n / 2}) {
      context = std::to_string(n) + " of rank " + std::to_string(rank);
      const auto value = [&](int k) { return k < rank ? std::pow(0.7, k) : 0; };
      const ComplexMatrix u = random_unitary(n, random);
      ComplexMatrix a = u * matrix_of(n, [&](int i, int j) { return i == j ? value(i) : 0; }) *
                        random_unitary(n, random);
      CHECK(svd.compute(a));
      CHECK_NEAR(off_unitary(svd.vectors()), 0, 1e-12);
      const ComplexMatrix overlap = adjoint(u) * svd.vectors();
      for (int k = 0; k < n; ++k) CHECK_NEAR(svd.values()[k], value(k), 1e-13);
      for (int k = 0; k < rank; ++k) CHECK_NEAR(std::abs(overlap(k, k)), 1, 1e-10);
    }
  }
}

TEST(eigenvalues_of_planted_and_cyclic_matrices) {
  Random random(2);
  for (const int n : kOrders) {
    context = std::to_string(n);
    const Fid wanted = with_noise(Fid(n), 1, random);
    const ComplexMatrix u = random_unitary(n, random);
    ComplexMatrix a = u * random_triangle(wanted, random) * adjoint(u);
    Fid found(n);
    CHECK(eigenvalues(a, found.data()));
    CHECK_NEAR(mismatch(found, wanted), 0, 1e-11);
    // The plain shifted iteration stands still on this one.
    a = cyclic_shift(n);
    CHECK(eigenvalues(a, found.data()));
    CHECK_NEAR(mismatch(found, roots_of_unity(n)), 0, 1e-12);
  }
}

TEST(qz_of_planted_singular_and_cyclic_pencils) {
  Random random(3);
  for (const int n : kOrders) {
    for (const int kind : {0, 1, 2}) {
      context = std::to_string(n) + " of kind " + std::to_string(kind);
      Fid wanted = kind == 2 ? roots_of_unity(n) : with_noise(Fid(n), 1, random);
      if (kind == 1) wanted[n / 2] = 0;
      const ComplexMatrix u = random_unitary(n, random), v = random_unitary(n, random);
      const auto a = kind == 2 ? identity(n) : u * random_triangle(Fid(n, 1), random) * v;
      const auto b = kind == 2 ? cyclic_shift(n) : u * random_triangle(wanted, random) * v;
      ComplexMatrix s = a, t = b, q(n, n), z(n, n);
      CHECK(Qz(n).compute(s, t, &q, z));
      CHECK_NEAR(off_unitary(q) + off_unitary(z), 0, 1e-12);
      CHECK_NEAR(below_diagonal(s) + below_diagonal(t), 0, 0);
      CHECK_NEAR(distance(q * s * adjoint(z), a) + distance(q * t * adjoint(z), b), 0, 1e-12);
      Fid found(n);
      for (int k = 0; k < n; ++k) found[k] = t(k, k) / s(k, k);
      CHECK_NEAR(mismatch(found, wanted), 0, 1e-10);
    }
  }
}

TEST(sgsd_finds_planted_triangles) {
  Random random(4);
  for (const int n : {1, 2, 3, 5, 8, 9}) {
    for (const int count : {2, 3, 5}) {
      context = std::to_string(count) + " of order " + std::to_string(n);
      const ComplexMatrix u = random_unitary(n, random), v = random_unitary(n, random);
      std::vector<Fid> diagonals;
      Fid rows, q(n * n), z(n * n), triangles(count * n * n);
      for (int r = 0; r < count; ++r) {
        diagonals.push_back(r == 0 ? Fid(n, 1) : with_noise(Fid(n), 1, random));
        const ComplexMatrix m = u * random_triangle(diagonals[r], random) * v;
        for (int i = 0; i < n * n; ++i) rows.push_back(m(i / n, i % n));
      }
      double residual;
      CHECK(Sgsd(n, count).execute(rows.data(), q.data(), z.data(), triangles.data(), residual) ==
            Status::ok);
      CHECK_NEAR(residual, 0, 1e-10);
      const ComplexMatrix left = from_rows(q.data(), n), right = from_rows(z.data(), n);
      CHECK_NEAR(off_unitary(left) + off_unitary(right), 0, 1e-12);
      for (int r = 0; r < count; ++r) {
        const ComplexMatrix t = from_rows(&triangles[r * n * n], n);
        CHECK_NEAR(below_diagonal(t), 0, 1e-9);
        CHECK_NEAR(distance(left * t * adjoint(right), from_rows(&rows[r * n * n], n)), 0, 1e-12);
        Fid ratios(n);
        for (int k = 0; k < n; ++k) ratios[k] = t(k, k) / triangles[k * n + k];
        CHECK_NEAR(mismatch(ratios, diagonals[r]), 0, 1e-8);
      }
    }
  }
}

// min(i, j) + 1 has a factor of ones, and the second difference for its inverse.
TEST(cholesky_of_the_minimum_matrix) {
  for (const int n : kOrders) {
    context = std::to_string(n);
    RealMatrix a(n, n), inverse(n, n);
    for (int i = 0; i < n * n; ++i) a(i / n, i % n) = std::min(i / n, i % n) + 1;
    std::vector<int> all(n);
    std::iota(all.begin(), all.end(), 0);
    SymmetricSystem<double> system(n);
    system.factor(a, all.data(), n, 0);
    std::vector<double> last(a.column(n - 1), a.column(n - 1) + n);
    system.solve(last.data());
    for (int i = 0; i < n; ++i) CHECK_NEAR(last[i], i == n - 1, 1e-12);
    system.invert(inverse);
    cholesky(a);
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < n; ++i) {
        if (i >= j) CHECK_NEAR(a(i, j), 1, 1e-13);
        CHECK_NEAR(inverse(i, j), i == j ? 2 - (i == n - 1) : -(std::abs(i - j) == 1), 1e-12);
      }
    }
  }
}

// Unknowns of very different sizes, one of them fixed, against the unblocked factor.
TEST(single_precision_gives_the_posterior_of_sums) {
  Random random(6);
  for (const int n : {2, 9, 40, 73}) {
    context = std::to_string(n);
    BoundedSolver<float> solver(n);
    RealMatrix root(3 * n, n), &curvature = solver.equations.curvature;
    std::vector<Sum> sums(n / 2 + 1);
    std::vector<double> from(n), values(sums.size());
    for (int j = 0; j < n; ++j) {
      const double size = std::pow(10, 60 * random.uniform() - 30);
      for (int i = 0; i < 3 * n; ++i) root(i, j) = size * random.normal().real();
      solver.equations.gradient[j] = size * random.normal().real();
      from[j] = random.normal().real() / size;
      for (int turn = 0; turn < 2; ++turn) sums[random.below(n / 2 + 1)].add(j, 1 / from[j]);
    }
    multiply_adjoint(root, n, root, curvature);
    solver.lower[1] = solver.upper[1] = from[1];
    ScaledCovariance<float> found(n / 2 + 1, n);
    solver.posterior(sums, from.data(), values.data(), found);

    RealMatrix exact = curvature;
    for (int i = 0; i < n; ++i) exact(i, 1) = exact(1, i) = 0;
    cholesky(exact);
    std::vector<double> step = solver.equations.gradient;
    cholesky_solve(exact, step.data());
    for (int j = 0; j < std::ssize(sums); ++j) {
      std::vector<double> column(n);
      for (const auto [k, weight] : sums[j].terms) column[k] = weight;
      cholesky_solve(exact, column.data());
      const double sd = std::sqrt(sums[j].of(column.data()));
      CHECK_NEAR(values[j], sums[j].of(from.data()) + sums[j].of(step.data()), 2e-5 * sd + 1e-12);
      for (int i = j; i < std::ssize(sums); ++i) {
        CHECK_NEAR(found.matrix(i, j) * found.units[i] * found.units[j], sums[i].of(column.data()),
                   2e-5 * sd * std::sqrt(found.matrix(i, i)) * found.units[i] + kTiny);
      }
    }
  }
}

TEST(a_selected_rank_is_that_of_the_sorted_values) {
  Random random(7);
  for (const int count : {1, 5, 64, 999}) {
    for (const int different : {1, 3, 100000}) {
      std::vector<double> values(count);
      for (double& value : values) value = random.below(different);
      std::vector<double> sorted = values;
      std::ranges::sort(sorted);
      CHECK(median(values.data(), count) == (sorted[(count - 1) / 2] + sorted[count / 2]) / 2);
      for (const int rank : {0, count / 3, count - 1})
        CHECK(select_rank(values.data(), rank, count) == sorted[rank]);
    }
  }
}

TEST(cholesky_drops_a_dependent_unknown) {
  RealMatrix a(2, 2);
  a(0, 0) = a(0, 1) = a(1, 0) = a(1, 1) = 4;
  double b[] = {8, 8};
  CHECK(cholesky(a) < 1e-14);
  cholesky_solve(a, b);
  CHECK_NEAR(Complex(b[0], b[1]), 2, 1e-15);
}

TEST(complex_systems_give_back_a_planted_solution) {
  Random random(5);
  for (const int n : kOrders) {
    context = std::to_string(n);
    ComplexMatrix a = random_unitary(n, random) * random_triangle(Fid(n, 1), random);
    ComplexMatrix gram = adjoint(a) * a;
    const ComplexMatrix x = random_unitary(n, random);
    ComplexMatrix first = a * x, second = gram * x;
    CHECK(solve(a, first.column(0)));
    cholesky(gram);
    cholesky_solve(gram, second.column(0));
    for (int i = 0; i < n; ++i) {
      CHECK_NEAR(first(i, 0), x(i, 0), 1e-12);
      CHECK_NEAR(second(i, 0), x(i, 0), 1e-12);
    }
  }
  ComplexMatrix zero(3, 3);
  Fid b(3, 1);
  CHECK(!solve(zero, b.data()));
}

// The gradient is chosen so that the planted point meets the Karush-Kuhn-Tucker conditions.
TEST(a_bounded_step_reaches_the_planted_optimum) {
  Random random(6);
  for (int round = 0; round < 200; ++round) {
    context = std::to_string(round);
    const int n = 1 + round % 17;
    BoundedSolver solver(n);
    NormalEquations& equations = solver.equations;
    const auto root = matrix_of(n, [&](int, int) { return random.normal() + 1.0; });
    const ComplexMatrix gram = adjoint(root) * root;
    std::vector<double> wanted(n), from(n), to(n);
    for (int i = 0; i < n; ++i) {
      const int side = random.below(3) - 1;
      solver.lower[i] = -1;
      solver.upper[i] = 1;
      wanted[i] = side != 0 ? side : 1.8 * random.uniform() - 0.9;
      equations.gradient[i] = side * (0.1 + random.uniform());
    }
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j < n; ++j) {
        equations.curvature(i, j) = gram(i, j).real();
        equations.gradient[i] += gram(i, j).real() * wanted[j];
      }
    }
    solver.step(equations, 0, from.data(), to.data());
    for (int i = 0; i < n; ++i) CHECK_NEAR(to[i], wanted[i], 1e-9);
  }
}

TEST(rosenbrocks_valley_with_and_without_a_bound) {
  for (const double most : {kInfinity, 0.5}) {
    Rosenbrock problem;
    BoundedSolver solver(2);
    solver.upper[0] = most;
    double p[] = {-1.2, 1};
    CHECK(solver.minimise(problem, p, 1e-18, 200));
    const double x = std::min(most, 1.0);
    CHECK_NEAR(Complex(p[0], p[1]), Complex(x, x * x), 1e-7);
    CHECK_NEAR(solver.covariance()(0, 0), 1, 1e-6);
    CHECK_NEAR(solver.covariance()(1, 1), 4 * x * x + 0.01, 1e-6);
  }
}
