/* A program built on the header of release 0.1.0, which must run with every later library. It calls
 * every function of that header on signals in closed form. Neither file may follow the library. */
#include <complex.h>
#include <math.h>
#include <nwsmrs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 1024, SIGNALS = 3, ORDER = 2, MATRICES = 3 };

static const double PI = 3.14159265358979323846, DWELL_S = 5e-4, MHZ = 123.2, WATER = 80000;
static const double PPM[SIGNALS] = {2.008, 3.027, 3.208}, SIZE[SIGNALS] = {36, 24, 18};
/* Every line's damping, and the standard deviation of the noise. */
static const double DAMPING = 15, NOISE = 0.05;

static nwsmrs_complex fid[LENGTH], clean[LENGTH];
static int failures;

#define CHECK(condition) check(condition, #condition, __LINE__)
#define NEAR(value, truth, margin) near(value, truth, margin, #value, __LINE__)
#define MUST(call) must(call, #call)

static void check(int holds, const char* text, int line) {
  if (holds) return;
  fprintf(stderr, "line %d: %s does not hold\n", line, text);
  ++failures;
}

static void near(double value, double truth, double margin, const char* text, int line) {
  if (fabs(value - truth) <= margin) return;
  fprintf(stderr, "line %d: %s is %g, not %g +- %g\n", line, text, value, truth, margin);
  ++failures;
}

static void must(nwsmrs_status status, const char* text) {
  if (status == NWSMRS_OK) return;
  fprintf(stderr, "%s: %s\n", text,
          status < 0 ? nwsmrs_last_error() : nwsmrs_status_message(status));
  exit(EXIT_FAILURE);
}

static nwsmrs_complex pack(double complex z) { return (nwsmrs_complex){creal(z), cimag(z)}; }
static double complex unpack(nwsmrs_complex z) { return z.re + I * z.im; }
static double hz(int k) { return (PPM[k] - 4.65) * MHZ; }
static double complex line(double f, int i) {
  return cexp((2 * PI * I * f - DAMPING) * i * DWELL_S);
}

static double complex singlets(int i) {
  double complex sum = 0;
  for (int k = 0; k < SIGNALS; ++k) sum += SIZE[k] * line(hz(k), i);
  return sum;
}

/* The same numbers with any C library. */
static double uniform(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return (double)(state >> 11) / 9007199254740992.0 - 0.5;
}

static double complex noise(void) {
  const double re = uniform(), im = uniform();
  return NOISE * sqrt(12) * (re + I * im);
}

/* The distance from the singlets and so much water, relative to the singlets. */
static double distance(const nwsmrs_complex* found, double water, double phase) {
  double error = 0, whole = 0;
  for (int i = 0; i < LENGTH; ++i) {
    error += pow(cabs(unpack(found[i]) * cexp(-I * phase) - singlets(i) - water * line(0, i)), 2);
    whole += pow(cabs(singlets(i)), 2);
  }
  return sqrt(error / whole);
}

static void decompose(int32_t method, int32_t rank) {
  const nwsmrs_decompose_options options = {
      .size = sizeof options, .length = LENGTH, .dwell_s = DWELL_S, .rank = rank, .method = method};
  nwsmrs_decompose_plan* plan;
  MUST(nwsmrs_decompose_create(&options, &plan));
  const size_t capacity = nwsmrs_decompose_capacity(plan);
  double frequency[capacity], damping[capacity];
  nwsmrs_complex amplitude[capacity];
  nwsmrs_decompose_result poles = {.size = sizeof poles,
                                   .capacity = capacity,
                                   .frequency_hz = frequency,
                                   .damping_per_s = damping,
                                   .amplitude = amplitude};
  for (int i = 0; i < LENGTH; ++i) fid[i] = pack(singlets(i) * cexp(0.5 * I) + noise());
  MUST(nwsmrs_decompose_execute(plan, fid, LENGTH, &poles));
  CHECK(poles.count == SIGNALS);
  NEAR(poles.noise_sd, NOISE, 0.1 * NOISE);
  for (int k = 0; k < SIGNALS; ++k) {
    NEAR(frequency[k], hz(k), 0.05);
    NEAR(damping[k], DAMPING, 0.2);
    NEAR(cabs(unpack(amplitude[k]) - SIZE[k] * cexp(0.5 * I)), 0, 0.2);
  }

  CHECK(nwsmrs_decompose_execute(plan, fid, LENGTH - 1, &poles) == NWSMRS_INVALID_ARGUMENT);
  CHECK(strlen(nwsmrs_last_error()) > 0);
  fid[5].re = NAN;
  CHECK(nwsmrs_decompose_execute(plan, fid, LENGTH, &poles) == NWSMRS_NOT_FINITE);
  CHECK(isnan(frequency[0]));
  memset(fid, 0, sizeof fid);
  CHECK(nwsmrs_decompose_execute(plan, fid, LENGTH, &poles) == NWSMRS_NO_SIGNAL);
  nwsmrs_decompose_destroy(plan);
}

static void water(void) {
  const nwsmrs_water_options options = {.size = sizeof options,
                                        .length = LENGTH,
                                        .dwell_s = DWELL_S,
                                        .band_hz = {60, 100},
                                        .rank = 8};
  nwsmrs_water_plan* plan;
  MUST(nwsmrs_water_create(&options, &plan));
  for (int i = 0; i < LENGTH; ++i) fid[i] = pack(singlets(i) + WATER * line(80, i) + noise());
  nwsmrs_water_result result = {.size = sizeof result, .clean = fid};
  MUST(nwsmrs_water_execute(plan, fid, LENGTH, &result));
  NEAR(distance(fid, 0, 0), 0, 0.02);
  nwsmrs_water_destroy(plan);
}

static void voigt(void) {
  const nwsmrs_voigt_options options = {
      .size = sizeof options, .length = LENGTH, .dwell_s = DWELL_S, .band_hz = {-20, 40}};
  nwsmrs_voigt_plan* plan;
  MUST(nwsmrs_voigt_create(&options, &plan));
  for (int i = 0; i < LENGTH; ++i) {
    const double t = i * DWELL_S, decay = PI * 4 * t + pow(PI * 6 * t, 2) / (4 * log(2));
    fid[i] = pack(100 * cexp(I * (2 * PI * 12 * t + 0.7) - decay) + noise());
  }
  nwsmrs_voigt_result found = {.size = sizeof found};
  MUST(nwsmrs_voigt_execute(plan, fid, LENGTH, &found));
  NEAR(found.amplitude.value, 100, 0.1);
  CHECK(found.amplitude.sd > 0.003 && found.amplitude.sd < 0.03);
  NEAR(found.frequency_hz.value, 12, 0.01);
  NEAR(found.phase_rad.value, 0.7, 0.001);
  NEAR(found.lorentz_hz.value, 4, 0.03);
  NEAR(found.gauss_hz.value, 6, 0.03);
  /* Olivero and Longbothum's width. */
  NEAR(found.width_hz.value, 0.5346 * 4 + sqrt(0.2166 * 16 + 36), 0.03);
  NEAR(found.noise_sd, NOISE, 0.1 * NOISE);
  nwsmrs_voigt_destroy(plan);
}

/* The matrices are u * triangle * v, with unitary u and v. */
static void sgsd(void) {
  const double complex u[ORDER][ORDER] = {{0.6, 0.8 * I}, {0.8 * I, 0.6}};
  const double complex v[ORDER][ORDER] = {{0.28, -0.96}, {0.96, 0.28}};
  nwsmrs_complex matrices[MATRICES * ORDER * ORDER], triangles[MATRICES * ORDER * ORDER];
  nwsmrs_complex q[ORDER * ORDER], z[ORDER * ORDER];
  for (int n = 0; n < MATRICES * ORDER * ORDER; ++n) {
    const int r = n / 4, i = n / 2 % 2, j = n % 2;
    matrices[n] =
        pack(u[i][0] * ((1 + r) * v[0][j] + I * r * r * v[1][j]) + u[i][1] * (4 - r * I) * v[1][j]);
  }
  const nwsmrs_sgsd_options options = {.size = sizeof options, .order = ORDER, .count = MATRICES};
  nwsmrs_sgsd_plan* plan;
  MUST(nwsmrs_sgsd_create(&options, &plan));
  nwsmrs_sgsd_result form = {
      .size = sizeof form, .q = q, .z = z, .triangles = triangles, .residual = 1};
  MUST(nwsmrs_sgsd_execute(plan, matrices, MATRICES * ORDER * ORDER, &form));
  NEAR(form.residual, 0, 1e-8);
  for (int n = 0; n < MATRICES * ORDER * ORDER; ++n) {
    const int r = n / 4, i = n / 2 % 2, j = n % 2;
    double complex sum = 0;
    for (int a = 0; a < ORDER; ++a) {
      for (int b = a; b < ORDER; ++b) {
        sum += unpack(q[2 * i + a]) * unpack(triangles[4 * r + 2 * a + b]) *
               conj(unpack(z[2 * j + b]));
      }
    }
    NEAR(cabs(sum - unpack(matrices[n])), 0, 1e-7);
  }
  nwsmrs_sgsd_destroy(plan);
}

/* Its sidebands are over twice the tallest singlet. */
static double ringing(int i) {
  return 0.002 * sin(2 * PI * 260 * i * DWELL_S) * exp(-20 * i * DWELL_S);
}

static void sidebands(int32_t method) {
  static nwsmrs_complex reference[LENGTH], own_water[LENGTH], metabolites[LENGTH];
  static double found_ringing[LENGTH], water_phase[LENGTH], noise_shape[LENGTH];
  const double reference_damping = 20;
  for (int i = 0; i < LENGTH; ++i) {
    fid[i] = pack((singlets(i) + WATER * line(0, i)) * cexp(I * (0.8 + ringing(i))) + noise());
    reference[i] = pack(cexp((2 * PI * I * 260 - reference_damping) * i * DWELL_S));
  }
  nwsmrs_sidebands_options options = {.size = sizeof options,
                                      .length = LENGTH,
                                      .dwell_s = DWELL_S,
                                      .mhz = MHZ,
                                      .search_hz = {-30, 30},
                                      .method = method,
                                      .delta = 1};
  if (method == NWSMRS_SIDEBANDS_REFERENCE) {
    options.reference_count = 1;
    options.reference_signals = reference;
    options.reference_damping_per_s = &reference_damping;
  }
  nwsmrs_sidebands_plan* plan;
  MUST(nwsmrs_sidebands_create(&options, &plan));
  nwsmrs_sidebands_result parts = {.size = sizeof parts,
                                   .clean = clean,
                                   .ringing_rad = found_ringing,
                                   .water_phase_rad = water_phase,
                                   .water = own_water,
                                   .metabolites = metabolites,
                                   .noise_shape = noise_shape,
                                   .water_frequency_hz = 99};
  MUST(nwsmrs_sidebands_execute(plan, fid, LENGTH, &parts));
  nwsmrs_sidebands_destroy(plan);
  NEAR(parts.water_frequency_hz, 0, 0.2);
  NEAR(cabs(unpack(own_water[0]) - WATER), 0, 0.005 * WATER);
  CHECK(noise_shape[0] > 0 && noise_shape[LENGTH - 1] > 0);
  if (method == NWSMRS_SIDEBANDS_NONE) {
    CHECK(distance(clean, WATER, 0.8) > 1);
    return;
  }
  const int dephased = method == NWSMRS_SIDEBANDS_AUTO || method == NWSMRS_SIDEBANDS_MODULUS;
  if (dephased) NEAR(water_phase[50], 0.8, 0.005);
  NEAR(distance(clean, WATER, dephased ? 0 : 0.8), 0, 0.1);
  NEAR(distance(metabolites, 0, 0), 0, 0.1);
  NEAR(found_ringing[48], ringing(48), 2e-4);
}

static void fit(int with_options) {
  static nwsmrs_complex basis[SIGNALS * LENGTH], lineshape[LENGTH];
  static double noise_shape[LENGTH];
  for (int i = 0; i < LENGTH; ++i) {
    for (int k = 0; k < SIGNALS; ++k) {
      basis[k * LENGTH + i] = pack(cexp(2 * PI * I * hz(k) * i * DWELL_S));
    }
    lineshape[i] = pack(WATER * line(0, i));
    noise_shape[i] = 1;
    fid[i] = pack(singlets(i) * cexp(0.3 * I) + noise());
  }
  const int32_t is_signed[SIGNALS] = {0, 0, 1}, group_of[SIGNALS] = {0, 1, 1};
  const nwsmrs_group groups[] = {{1, 0, 2, 0}, {1, 0, 2, 0}};
  const double rows[SIGNALS] = {-0.5, 0, 1}, scales[SIGNALS] = {0.1, 0, 0};
  nwsmrs_fit_options options = {.size = sizeof options,
                                .length = LENGTH,
                                .dwell_s = DWELL_S,
                                .mhz = MHZ,
                                .signal_count = SIGNALS,
                                .basis = basis};
  nwsmrs_fit_input input = {.size = sizeof input, .fid = fid};
  if (with_options) {
    options.expected = SIZE;
    options.is_signed = is_signed;
    options.group_count = 2;
    options.groups = groups;
    options.group_of = group_of;
    options.prior_count = 1;
    options.prior_rows = rows;
    options.prior_scales = scales;
    options.water_ppm = 4.65;
    options.range_ppm = (nwsmrs_range){1, 4};
    options.max_shift_ppm = 0.1;
    options.baseline_per_ppm = (nwsmrs_range){2, 2};
    input.lineshape = lineshape;
    input.noise_shape = noise_shape;
  }
  nwsmrs_fit_plan* plan;
  MUST(nwsmrs_fit_create(&options, &plan));
  double amplitude[SIGNALS], sd[SIGNALS], covariance[SIGNALS * SIGNALS];
  nwsmrs_fit_result found = {.size = sizeof found,
                             .amplitude = amplitude,
                             .amplitude_sd = sd,
                             .covariance = covariance,
                             .fitted = clean,
                             .shift_hz = 99};
  MUST(nwsmrs_fit_execute(plan, &input, LENGTH, &found));
  for (int k = 0; k < SIGNALS; ++k) {
    NEAR(amplitude[k], SIZE[k], 0.01 * SIZE[k]);
    CHECK(sd[k] > 0 && sd[k] < 0.1);
    NEAR(sqrt(covariance[k * SIGNALS + k]), sd[k], 1e-6 * sd[k]);
  }
  NEAR(distance(clean, 0, 0.3), 0, 0.02);
  NEAR(found.phase_rad, 0.3, 0.02);
  NEAR(found.shift_hz, 0, 0.2);
  NEAR(found.noise_sd, NOISE, 0.25 * NOISE);
  if (with_options) NEAR(found.baseline_per_ppm, 2, 0.01);
  nwsmrs_fit_destroy(plan);
}

int main(void) {
  int major, minor, patch;
  CHECK(sscanf(nwsmrs_version(), "%d.%d.%d", &major, &minor, &patch) == 3);
  CHECK(nwsmrs_instruction_set() != NULL);
  for (int code = NWSMRS_INTERNAL_ERROR; code <= NWSMRS_WEAK_WATER; ++code) {
    CHECK(strlen(nwsmrs_status_message(code)) > 0);
  }
  CHECK(nwsmrs_decompose_capacity(NULL) == 0);
  nwsmrs_decompose_destroy(NULL);

  for (int m = NWSMRS_DECOMPOSE_HSVD; m <= NWSMRS_DECOMPOSE_SGSD; ++m) decompose(m, SIGNALS);
  decompose(NWSMRS_DECOMPOSE_HSVD, NWSMRS_AUTOMATIC_RANK);
  water();
  voigt();
  sgsd();
  for (int m = NWSMRS_SIDEBANDS_AUTO; m <= NWSMRS_SIDEBANDS_NONE; ++m) sidebands(m);
  fit(0);
  fit(1);

  printf("A program of release 0.1.0 with library %s: %d failures\n", nwsmrs_version(), failures);
  return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
