#include "check.h"
#include "fit/fit.h"
#include "fit/series.h"
#include "singlet_setup.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

using Vector = std::vector<double>;

Vector some_parameters(const Layout& layout) {
  Vector p(layout.size());
  for (int k = 0; k < 3; ++k) p[k] = kSinglets[k].amplitude.real();
  p[layout.phase()] = 0.7;
  p[layout.shift()] = -6;
  p[layout.lorentz()] = 3;
  p[layout.gauss2()] = 16;
  p[layout.skew()] = 5;
  p[layout.group_shift(0)] = 0.3;
  p[layout.group_shift(1)] = -0.4;
  p[layout.group_width(0)] = 1;
  p[layout.group_width(1)] = 2;
  return p;
}

Fid formula(const FitSetup& setup, const Vector& p) {
  const Layout layout(setup);
  std::vector<Line> lines;
  for (int k = 0; k < 3; ++k) {
    const int g = setup.group[k];
    const double width = p[layout.group_width(g)], gaussian_hz = setup.groups[g].gaussian_hz;
    lines.push_back({p[k] * phasor(p[layout.phase()]),
                     kSinglets[k].frequency_hz + p[layout.shift()] + p[layout.group_shift(g)],
                     p[layout.lorentz()] + (gaussian_hz > 0 ? 0 : width),
                     std::sqrt(p[layout.gauss2()] + width * gaussian_hz)});
  }
  Fid fid = sum_of(lines, setup.length);
  for (int i = 0; i < setup.length; ++i) {
    fid[i] *= phasor(p[layout.skew()] * square(kPi * i * kDwellS) / (4 * std::log(2)));
    const int tail = static_cast<int>(kTailPeriods / (setup.hz_per_ppm * kDwellS));
    fid[i] *= std::exp(-p[layout.late2()] * square(kPi * std::max(i - tail, 0) * kDwellS) /
                       (4 * std::log(2)));
  }
  return fid;
}

// The model linearised at some_parameters, on data from the formula plus noise.
struct Linearised {
  Linearised(int length, bool with_lineshape, double noise_sd, bool thinned = false)
      : setup(singlet_setup(length)),
        model(setup, thinned),
        spectrum(length),
        p(some_parameters(model.layout())),
        equations(model.layout().size()) {
    context = std::to_string(length) + (with_lineshape ? " with a lineshape" : "");
    Random random(1);
    p[model.layout().late2()] = 4;
    if (with_lineshape) shape = sum_of({{0.6, 1, 2}, {0.4, -2, 3}}, length);
    load(spectrum, with_noise(shaped(p), noise_sd, random));
    for (int k = 0; k < 3; ++k) p[k] *= spectrum.scale;
    model.linearise(spectrum, p.data(), equations);
    whole_cost = model.cost(spectrum, Vector(p.size()).data());
  }

  Fid shaped(const Vector& parameters) const {
    Fid fid = formula(setup, parameters);
    for (size_t i = 0; i < shape.size(); ++i) fid[i] *= shape[i];
    return fid;
  }
  void load(Spectrum& into, const Fid& fid) {
    CHECK(model.load(into, fid.data(), shape.empty() ? nullptr : shape.data(), nullptr) ==
          Status::ok);
    model.set_baseline(into, 2);
  }

  // Changes the model by a hundred-thousandth.
  double step(int i) const { return 1e-5 * std::sqrt(whole_cost / equations.curvature(i, i)); }
  // Of the formula, in double precision: it is weighted and transformed as data are.
  double cost(int i, double steps_i, int j = 0, double steps_j = 0) {
    Vector moved = p;
    moved[i] += steps_i * step(i);
    moved[j] += steps_j * step(j);
    Spectrum exact(setup.length);
    load(exact, shaped(moved));
    double sum = 0;
    for (int b = 0; b < model.bins(); ++b)
      sum += power(at(spectrum.target.read(), b) - at(exact.target.read(), b) / exact.scale);
    return sum / spectrum.variance;
  }

  FitSetup setup;
  SpectrumModel model;
  Spectrum spectrum;
  Fid shape;
  Vector p;
  NormalEquations equations;
  double whole_cost;
};

}  // namespace

TEST(the_gradient_equals_finite_differences) {
  for (const int length : {301, 512}) {
    for (const bool with_lineshape : {false, true}) {
      Linearised at(length, with_lineshape, 0.5);
      CHECK_NEAR(at.cost(0, 0) / at.equations.cost, 1, 1e-6);
      for (int i = 0; i < std::ssize(at.p); ++i) {
        const double slope = (at.cost(i, 1) - at.cost(i, -1)) / (2 * at.step(i));
        CHECK_NEAR(at.equations.gradient[i] / (-slope / 2), 1, 1e-4);
      }
    }
  }
}

// Where the residual is zero, the cost's Hessian is twice the Jacobian's Gram matrix.
TEST(the_curvature_equals_finite_differences) {
  for (const int length : {301, 512}) {
    for (const bool with_lineshape : {false, true}) {
      Linearised at(length, with_lineshape, 0);
      CHECK_NEAR(at.cost(0, 0) / at.whole_cost, 0, 1e-18);
      // The model's signals are rounded to single precision.
      CHECK_NEAR(std::sqrt(at.equations.cost / at.whole_cost), 0, 1.5e-7);
      const RealMatrix& curvature = at.equations.curvature;
      for (int i = 0; i < std::ssize(at.p); ++i) {
        for (int j = 0; j < std::ssize(at.p); ++j) {
          const double mixed = at.cost(i, 1, j, 1) - at.cost(i, 1, j, -1) - at.cost(i, -1, j, 1) +
                               at.cost(i, -1, j, -1);
          CHECK_NEAR(curvature(i, j), mixed / (8 * at.step(i) * at.step(j)),
                     1e-5 * std::sqrt(curvature(i, i) * curvature(j, j)));
        }
      }
    }
  }
}

TEST(thinning_changes_the_curvature_little) {
  for (const int length : {301, 512, 2048, 3000}) {
    for (const bool with_lineshape : {false, true}) {
      const Linearised whole(length, with_lineshape, 0.5), thin(length, with_lineshape, 0.5, true);
      const RealMatrix& wanted = whole.equations.curvature;
      for (int i = 0; i < wanted.rows(); ++i) {
        for (int j = 0; j <= i; ++j) {
          CHECK_NEAR(thin.equations.curvature(i, j) / std::sqrt(wanted(i, i) * wanted(j, j)),
                     wanted(i, j) / std::sqrt(wanted(i, i) * wanted(j, j)), i < 3 ? 0.005 : 0.1);
        }
      }
    }
  }
}

TEST(the_fit_recovers_known_amplitudes) {
  Random random(2);
  const FitSetup setup = singlet_setup(1000);
  const Layout layout(setup);
  const Vector truth = some_parameters(layout);
  const Fid fid = with_noise(formula(setup, truth), 1e-3, random);
  Vector found(layout.size());
  double noise_sd;
  CHECK(FitPlan(setup).execute(fid.data(), nullptr, nullptr,
                               {.parameters = found.data(), .noise_sd = &noise_sd}) == Status::ok);
  for (int k = 0; k < 3; ++k) CHECK_NEAR(found[k], truth[k], 5e-3);
  CHECK_NEAR(found[layout.phase()], truth[layout.phase()], 2e-3);
  CHECK_NEAR(noise_sd, 1e-3, 1.5e-4);
}

TEST(a_prior_holds_back_its_share_until_the_data_contradict_it) {
  Random random(4);
  FitSetup setup = singlet_setup(1000);
  const Layout layout(setup);
  const Vector truth = some_parameters(layout), last = {0, 0, 1};
  const Fid fid = with_noise(formula(setup, truth), 0.3, random);
  Vector found(layout.size()), covariance(9);
  const auto share_with = [&](double ratio, double spread) {
    setup.priors = {{.row = {-ratio, 0, 1}, .scale = {spread, 0, 0}}};
    FitPlan plan(setup);
    CHECK(plan.execute(fid.data(), nullptr, nullptr,
                       {.parameters = found.data(), .covariance = covariance.data()}) ==
          Status::ok);
    return plan.prior_share_of_last(last.data());
  };
  const double ratio = truth[2] / truth[0];
  CHECK_NEAR(share_with(ratio, 100), 0, 1e-3);
  const double free = found[2];
  const double spread =
      std::sqrt(covariance[8] - 2 * ratio * covariance[2] + square(ratio) * covariance[0]) /
      truth[0];
  CHECK(share_with(free / found[0], spread) > 0.25);
  CHECK(share_with(ratio + 30 * spread, spread) < 0.05);
  CHECK_NEAR(found[2], free, 1.5 * spread * truth[0]);
}

TEST(the_series_fit_recovers_known_decays) {
  Random random(3);
  const FitSetup setup = singlet_setup(512);
  const Layout layout(setup);
  const Vector b_values = {0, 1, 2, 4}, adcs = {0.1, 0.25}, truth = some_parameters(layout);
  SeriesFit plan(
      setup, {b_values, {0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0}, {0, 0}, {}, 1, {}, {0.01, 1e3, 1e3}});
  Fid fids;
  Vector shared = truth, own, covariance(plan.shared_count() * plan.shared_count());
  shared.resize(plan.shared_count(), 0.15);
  for (const double b : b_values) {
    Vector p = truth;
    own.insert(own.end(), &p[layout.phase()], &p[layout.phase()] + Layout::kShared);
    own[own.size() - Layout::kShared + layout.lorentz() - layout.phase()] = 0;
    p[layout.phase()] += 0.1 * b;
    p[layout.gauss2()] += 3 * b;
    for (int k = 0; k < 3; ++k) p[k] *= std::exp(-b * adcs[k % 2]);
    for (const Complex sample : with_noise(formula(setup, p), 1e-3, random)) fids.push_back(sample);
  }
  CHECK(plan.execute(fids.data(), nullptr, nullptr, shared.data(), own.data(), covariance.data()) ==
        Status::ok);
  for (int k = 0; k < 3; ++k) CHECK_NEAR(shared[k], truth[k], 5e-3);
  for (int d = 0; d < 2; ++d) CHECK_NEAR(shared[layout.size() + d], adcs[d], 1e-3);

  Vector values(layout.size()), gradient = values, curvature(layout.size() * layout.size());
  plan.describe(3, shared.data(), values.data(), gradient.data(), curvature.data());
  CHECK_NEAR(values[layout.gauss2()], truth[layout.gauss2()] + 12, 0.5);
  CHECK_NEAR(values[1], truth[1] * std::exp(-4 * adcs[1]), 5e-3);
  CHECK(std::abs(gradient[0]) < 4 * std::sqrt(curvature[0]));
}
