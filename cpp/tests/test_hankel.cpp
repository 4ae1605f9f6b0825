#include "check.h"
#include "hankel/subspace.h"
#include "matrices.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

Signals as_signal(const Fid& x, bool real) {
  Signals made(static_cast<int>(x.size()));
  for (size_t i = 0; i < x.size(); ++i) put(made[0], i, real ? x[i].real() : x[i]);
  return made;
}

}  // namespace

TEST(hankel_product_equals_the_direct_sum) {
  Random random(1);
  HankelProduct product(1100);
  for (const int order : {1, 2, 31, 32, 33, 64, 200, 1024, 1100}) {
    for (const bool real : {false, true}) {
      context = std::to_string(order) + (real ? " real" : "");
      const Signals x = as_signal(with_noise(Fid(2 * order - 1), 1, random), real);
      const Signals q = as_signal(with_noise(Fid(order), 1, random), false);
      Signals out(order);
      product.set(x.read(), order);
      CHECK(product.is_real() == real);
      product.apply(q.read(), out[0]);
      for (int i = 0; i < padded(order); ++i) {
        Complex sum = 0;
        for (int j = 0; j < order && i < order; ++j) {
          sum += at(x.read(), i + j) * std::conj(at(q.read(), j));
        }
        CHECK_NEAR(at(out[0], i), sum, 1e-11);
      }
    }
  }
}

TEST(tridiagonal_svd_agrees_with_the_dense_one) {
  enum Kind { plain, graded, real, split, repeated, kKinds };
  Random random(2);
  TridiagonalSvd svd(70);
  LeftSvd dense(70);
  for (const int n : {1, 2, 3, 9, 25, 36, 70}) {
    for (int kind = 0; kind < kKinds; ++kind) {
      context = std::to_string(n) + " kind " + std::to_string(kind);
      Fid diagonal = with_noise(Fid(n), 1, random);
      std::vector<double> beside(n);
      for (int j = 0; j < n; ++j) {
        const double size = kind == graded ? std::pow(0.1, std::min(j, 6)) : 1;
        beside[j] = kind >= split && j % 3 == 2 ? 0 : size * (0.1 + std::abs(random.normal()));
        diagonal[j] = kind == real ? diagonal[j].real() : size * diagonal[j];
        if (kind == repeated) diagonal[j] = diagonal[j % 3], beside[j] = beside[j % 3];
      }
      const ComplexMatrix t = matrix_of(n, [&](int i, int j) {
        return i == j ? diagonal[i] : std::abs(i - j) == 1 ? beside[std::min(i, j)] : 0;
      });
      ComplexMatrix scratch = t;
      CHECK(dense.compute(scratch));
      CHECK(svd.compute({pairs(diagonal.data()), beside.data(), n}, n));
      for (int k = 0; k < n; ++k) CHECK_NEAR(svd.values()[k], dense.values()[k], 1e-12);
      CHECK(off_unitary(svd.vectors()) < 1e-7);
      const ComplexMatrix image = adjoint(t) * svd.vectors();
      const auto squares = [&](int i, int j) { return i == j ? square(svd.values()[i]) : 0; };
      CHECK(distance(adjoint(image) * image, matrix_of(n, squares)) < 1e-9);
    }
  }
}

// One plan serves both kinds in turn, as in a batch.
TEST(ritz_vectors_stay_orthogonal_under_strong_water) {
  constexpr int kLength = 1000, kRank = 25;
  Random random(3);
  HankelSubspace subspace(kLength, 135);
  Signals u(kLength / 2, kRank);
  for (const bool real : {false, true, false}) {
    Fid x = with_noise(Fid(kLength), 1, random);
    for (int i = 0; i < kLength; ++i) {
      x[i] +=
          1e5 * std::exp(-0.01 * i - 1e-5 * i * i) + 30.0 * std::exp(Complex(-0.01, 1) * (1.0 * i));
    }
    subspace.start(as_signal(x, real).read(), kLength);
    CHECK(subspace.find_signal(kRank, false) == kRank);
    for (int k = 0; k < kRank; ++k) subspace.ritz_vector(k, 1, u[k]);
    const auto overlap = [&](int a, int b, int shift) {
      Complex sum = 0;
      for (int i = 0; i + shift < kLength / 2; ++i)
        sum += std::conj(at(u[a], i)) * at(u[b], i + shift);
      return sum;
    };
    const auto straight = [&](int a, int b) { return overlap(a, b, 0); };
    CHECK(distance(matrix_of(kRank, straight), identity(kRank)) < 1e-6);
    // Few vectors are formed first, and many are not.
    for (const int rank : {3, kRank}) {
      ComplexMatrix found(rank, rank);
      subspace.shifted_overlap(rank, found);
      CHECK(distance(found, matrix_of(rank, [&](int a, int b) { return overlap(a, b, 1); })) <
            1e-12);
    }
  }
}
