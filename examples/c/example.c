/* Simulates a scan without water suppression, and measures its NAA against its own water. */
#include <math.h>
#include <nwsmrs.h>
#include <stdio.h>
#include <stdlib.h>

enum { LENGTH = 2048, SIGNALS = 3 };

static const double PI = 3.14159265358979323846, DWELL_S = 5e-4, MHZ = 123.2, WATER_MM = 43300;
static const struct {
  const char* name;
  double ppm, protons, mm;
} TRUTH[SIGNALS] = {{"NAA", 2.008, 3, 12}, {"Cr", 3.027, 3, 8}, {"Cho", 3.208, 9, 2}};

static nwsmrs_complex basis[SIGNALS * LENGTH], fid[LENGTH], water[LENGTH], metabolites[LENGTH];
static double noise_shape[LENGTH];

static void check(nwsmrs_status status) {
  if (status == NWSMRS_OK) return;
  fprintf(stderr, "%s\n", status < 0 ? nwsmrs_last_error() : nwsmrs_status_message(status));
  exit(EXIT_FAILURE);
}

/* Microsoft's C library has no complex arithmetic. */
static nwsmrs_complex polar(double size, double phase) {
  return (nwsmrs_complex){size * cos(phase), size * sin(phase)};
}

static double noise(void) { return 4.0 * rand() / RAND_MAX - 2; }

/* The gradients ring at 325 Hz, which puts a sideband of the water right on NAA. */
static void simulate(void) {
  for (int i = 0; i < LENGTH; ++i) {
    const double t = i * DWELL_S;
    const double phase = 0.8 + 2 * PI * 3 * t + 0.005 * sin(2 * PI * 325 * t) * exp(-t / 0.05);
    const double decay = exp(-PI * 3 * t - pow(8 * t, 2));
    fid[i] = polar(2 * WATER_MM * decay, phase);
    for (int k = 0; k < SIGNALS; ++k) {
      const double turn = 2 * PI * (TRUTH[k].ppm - 4.65) * MHZ * t;
      const nwsmrs_complex line = polar(TRUTH[k].mm * TRUTH[k].protons * decay, phase + turn);
      basis[k * LENGTH + i] = polar(TRUTH[k].protons, turn);
      fid[i].re += line.re;
      fid[i].im += line.im;
    }
    fid[i].re += noise();
    fid[i].im += noise();
  }
}

int main(void) {
  simulate();

  /* Once per protocol. */
  const nwsmrs_sidebands_options sidebands_options = {
      .size = sizeof sidebands_options, .length = LENGTH, .dwell_s = DWELL_S, .mhz = MHZ};
  const nwsmrs_voigt_options voigt_options = {
      .size = sizeof voigt_options, .length = LENGTH, .dwell_s = DWELL_S};
  const nwsmrs_fit_options fit_options = {.size = sizeof fit_options,
                                          .length = LENGTH,
                                          .dwell_s = DWELL_S,
                                          .mhz = MHZ,
                                          .signal_count = SIGNALS,
                                          .basis = basis};
  nwsmrs_sidebands_plan* sidebands;
  nwsmrs_voigt_plan* voigt;
  nwsmrs_fit_plan* fit;
  check(nwsmrs_sidebands_create(&sidebands_options, &sidebands));
  check(nwsmrs_voigt_create(&voigt_options, &voigt));
  check(nwsmrs_fit_create(&fit_options, &fit));

  /* Once per FID. */
  nwsmrs_sidebands_result parts = {
      .size = sizeof parts, .water = water, .metabolites = metabolites, .noise_shape = noise_shape};
  check(nwsmrs_sidebands_execute(sidebands, fid, LENGTH, &parts));
  nwsmrs_voigt_result line = {.size = sizeof line};
  check(nwsmrs_voigt_execute(voigt, water, LENGTH, &line));
  double amplitude[SIGNALS], sd[SIGNALS];
  const nwsmrs_fit_input input = {
      .size = sizeof input, .fid = metabolites, .lineshape = water, .noise_shape = noise_shape};
  nwsmrs_fit_result found = {.size = sizeof found, .amplitude = amplitude, .amplitude_sd = sd};
  check(nwsmrs_fit_execute(fit, &input, LENGTH, &found));

  /* A water molecule has two protons. */
  const double to_mm = WATER_MM / (line.amplitude.value / 2);
  printf("nwsmrs %s (%s)\n", nwsmrs_version(), nwsmrs_instruction_set());
  for (int k = 0; k < SIGNALS; ++k) {
    printf("%s %.2f +- %.2f mM (simulated: %.2f)\n", TRUTH[k].name, amplitude[k] * to_mm,
           sd[k] * to_mm, TRUTH[k].mm);
  }

  nwsmrs_fit_destroy(fit);
  nwsmrs_voigt_destroy(voigt);
  nwsmrs_sidebands_destroy(sidebands);
  return EXIT_SUCCESS;
}
