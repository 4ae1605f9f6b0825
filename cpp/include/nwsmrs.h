/* nwsmrs: proton MR spectroscopy without water suppression. Research software, no medical device.
 *
 * Each job has a plan: create it once, execute it on any number of inputs, destroy it. Executing
 * never allocates. A plan serves one thread at a time, and separate plans run at once. All buffers
 * are the caller's, and no pointer to one is kept after a call.
 *
 * Start every struct that has a `size` as `T x = {.size = sizeof x};`. In options, zero asks for
 * the default; in results, a null pointer leaves that array out. Later versions only append fields.
 *
 * Seconds and hertz. A line is a * exp(2 pi i f t - d t), so metabolites lie at negative
 * frequencies from water. */
#ifndef NWSMRS_H
#define NWSMRS_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(NWSMRS_BUILDING)
#define NWSMRS_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define NWSMRS_API __attribute__((visibility("default")))
#else
#define NWSMRS_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Laid out like C's double _Complex and C++'s std::complex<double>. */
typedef struct nwsmrs_complex {
  double re, im;
} nwsmrs_complex;

/* From the lower to the higher value; {0, 0} asks for the default. */
typedef struct nwsmrs_range {
  double low, high;
} nwsmrs_range;

/* Positive: these data gave no answer, the results are NaN, and the plan is ready for the next.
 * Negative: the call failed, and nwsmrs_last_error() says why. More codes may come. */
typedef int32_t nwsmrs_status;
enum {
  NWSMRS_OK = 0,
  NWSMRS_NOT_FINITE = 1,
  NWSMRS_NO_SIGNAL = 2,
  NWSMRS_NOT_CONVERGED = 3,
  NWSMRS_WEAK_WATER = 4,
  NWSMRS_INVALID_ARGUMENT = -1, /* no result was written */
  NWSMRS_OUT_OF_MEMORY = -2,
  NWSMRS_INTERNAL_ERROR = -3
};

/* Such as "0.1.0". */
NWSMRS_API const char* nwsmrs_version(void);
/* The vector instructions in use, or null if the variable NWSMRS_ISA names some that cannot run. */
NWSMRS_API const char* nwsmrs_instruction_set(void);
/* A constant text for any code. */
NWSMRS_API const char* nwsmrs_status_message(nwsmrs_status status);
/* The cause of this thread's last negative status, valid until its next one. Never null. */
NWSMRS_API const char* nwsmrs_last_error(void);

/* ---- Decomposition into damped sinusoids ---- */

enum {
  NWSMRS_DECOMPOSE_HSVD = 0,
  NWSMRS_DECOMPOSE_PENCIL = 1,
  NWSMRS_DECOMPOSE_QZ = 2,
  NWSMRS_DECOMPOSE_SGSD = 3
};
enum { NWSMRS_AUTOMATIC_RANK = -1 };

typedef struct nwsmrs_decompose_options {
  size_t size;
  size_t length;  /* required: 4 to 2^20 samples */
  double dwell_s; /* required */
  int32_t rank;   /* up to 256 and length / 2, or NWSMRS_AUTOMATIC_RANK; default 25 */
  int32_t method; /* NWSMRS_DECOMPOSE_...; default HSVD */
} nwsmrs_decompose_options;

/* Largest amplitude first, NaN past `count`. */
typedef struct nwsmrs_decompose_result {
  size_t size;
  size_t capacity; /* set by the caller: each array's entries, nwsmrs_decompose_capacity or more */
  double* frequency_hz;
  double* damping_per_s;
  nwsmrs_complex* amplitude;
  size_t count;
  double noise_sd; /* of the residual, per real or imaginary part */
} nwsmrs_decompose_result;

typedef struct nwsmrs_decompose_plan nwsmrs_decompose_plan;

/* Every create sets *plan to null if it fails, and every destroy accepts null. */
NWSMRS_API nwsmrs_status nwsmrs_decompose_create(const nwsmrs_decompose_options* options,
                                                 nwsmrs_decompose_plan** plan);
/* The most poles that the plan can find; 0 for null. */
NWSMRS_API size_t nwsmrs_decompose_capacity(const nwsmrs_decompose_plan* plan);
/* Every execute refuses a `length` other than the plan's. */
NWSMRS_API nwsmrs_status nwsmrs_decompose_execute(nwsmrs_decompose_plan* plan,
                                                  const nwsmrs_complex* fid, size_t length,
                                                  nwsmrs_decompose_result* result);
NWSMRS_API void nwsmrs_decompose_destroy(nwsmrs_decompose_plan* plan);

/* ---- Water removal ---- */

typedef struct nwsmrs_water_options {
  size_t size;
  size_t length;        /* required: 4 to 2^20 samples */
  double dwell_s;       /* required */
  nwsmrs_range band_hz; /* lines in here are water; default -50 to 50 */
  size_t rank;          /* an upper limit, up to 256; default 25 */
} nwsmrs_water_options;

typedef struct nwsmrs_water_result {
  size_t size;
  nwsmrs_complex* clean; /* required: `length` samples; may be the FID itself */
} nwsmrs_water_result;

typedef struct nwsmrs_water_plan nwsmrs_water_plan;

NWSMRS_API nwsmrs_status nwsmrs_water_create(const nwsmrs_water_options* options,
                                             nwsmrs_water_plan** plan);
NWSMRS_API nwsmrs_status nwsmrs_water_execute(nwsmrs_water_plan* plan, const nwsmrs_complex* fid,
                                              size_t length, nwsmrs_water_result* result);
NWSMRS_API void nwsmrs_water_destroy(nwsmrs_water_plan* plan);

/* ---- One Voigt line ---- */

typedef struct nwsmrs_voigt_options {
  size_t size;
  size_t length;        /* required: 4 to 2^20 samples */
  double dwell_s;       /* required */
  nwsmrs_range band_hz; /* the tallest line in here is fitted; default everywhere */
} nwsmrs_voigt_options;

typedef struct nwsmrs_estimate {
  double value, sd;
} nwsmrs_estimate;

typedef struct nwsmrs_voigt_result {
  size_t size;
  nwsmrs_estimate amplitude, frequency_hz, phase_rad;
  nwsmrs_estimate lorentz_hz, gauss_hz, width_hz; /* full widths at half height */
  double noise_sd;                                /* of the residual, per real or imaginary part */
} nwsmrs_voigt_result;

typedef struct nwsmrs_voigt_plan nwsmrs_voigt_plan;

NWSMRS_API nwsmrs_status nwsmrs_voigt_create(const nwsmrs_voigt_options* options,
                                             nwsmrs_voigt_plan** plan);
NWSMRS_API nwsmrs_status nwsmrs_voigt_execute(nwsmrs_voigt_plan* plan, const nwsmrs_complex* fid,
                                              size_t length, nwsmrs_voigt_result* result);
NWSMRS_API void nwsmrs_voigt_destroy(nwsmrs_voigt_plan* plan);

/* ---- The simultaneous generalized Schur decomposition ---- */

typedef struct nwsmrs_sgsd_options {
  size_t size;
  size_t order; /* required: 1 to 128 rows and columns */
  size_t count; /* required: 1 to 4096 matrices, with at most 2^24 entries in all */
} nwsmrs_sgsd_options;

/* matrices[r] = q triangles[r] z^H, all row-major. With NWSMRS_NOT_CONVERGED the factors reached
 * so far are returned, if there are any. */
typedef struct nwsmrs_sgsd_result {
  size_t size;
  nwsmrs_complex* q;         /* order * order */
  nwsmrs_complex* z;         /* order * order */
  nwsmrs_complex* triangles; /* count * order * order */
  size_t sweeps;
  double residual; /* the norm of what is left below the diagonals, over that of the whole */
} nwsmrs_sgsd_result;

typedef struct nwsmrs_sgsd_plan nwsmrs_sgsd_plan;

NWSMRS_API nwsmrs_status nwsmrs_sgsd_create(const nwsmrs_sgsd_options* options,
                                            nwsmrs_sgsd_plan** plan);
/* `length` is count * order * order. */
NWSMRS_API nwsmrs_status nwsmrs_sgsd_execute(nwsmrs_sgsd_plan* plan, const nwsmrs_complex* matrices,
                                             size_t length, nwsmrs_sgsd_result* result);
NWSMRS_API void nwsmrs_sgsd_destroy(nwsmrs_sgsd_plan* plan);

/* ---- Sideband removal ---- */

enum {
  NWSMRS_SIDEBANDS_AUTO = 0,
  NWSMRS_SIDEBANDS_MODULUS = 1,
  NWSMRS_SIDEBANDS_QZ = 2,
  NWSMRS_SIDEBANDS_SGSD = 3,
  NWSMRS_SIDEBANDS_REFERENCE = 4,
  NWSMRS_SIDEBANDS_NONE = 5,
  /* The papers' methods as published. */
  NWSMRS_SIDEBANDS_SERRAI2002 = 6,
  NWSMRS_SIDEBANDS_LIN2013 = 7, /* corrects the first 512 samples */
  NWSMRS_SIDEBANDS_LI2018 = 8
};

typedef struct nwsmrs_sidebands_options {
  size_t size;
  size_t length;          /* required: 16 to 2^20 samples */
  double dwell_s;         /* required */
  double mhz;             /* sets the water's band to +-0.4 ppm; default +-50 Hz */
  nwsmrs_range search_hz; /* where the water may lie; default everywhere */
  int32_t method;         /* NWSMRS_SIDEBANDS_...; default AUTO */
  int32_t paper_rule;     /* QZ and SGSD: if not 0, correct only where |alpha| < 1 */
  double delta;           /* QZ, SGSD, LIN2013: the mirror's weight, 0.001 to 1000; default 1 */
  /* The scanner's ringing, which REFERENCE and LI2018 need, and AUTO uses if given. */
  size_t reference_count;                  /* up to 64 */
  const nwsmrs_complex* reference_signals; /* reference_count * length */
  const double* reference_damping_per_s;   /* reference_count */
  int32_t truncation; /* find the metabolites after so many samples; LI2018 needs 1 to length / 2 */
  int32_t qz_alone;   /* LIN2013: if not 0, QZ without the steps of SGSD */
} nwsmrs_sidebands_options;

/* Each array has `length` entries. */
typedef struct nwsmrs_sidebands_result {
  size_t size;
  /* The FID without sidebands, water included; may be the FID itself. AUTO, MODULUS and SERRAI2002
   * also take out water_phase_rad, and the other methods keep the FID's own phase. */
  nwsmrs_complex* clean;
  double* ringing_rad;
  double* water_phase_rad;
  /* What the fit takes: the two parts on resonance and at zero phase, and the relative noise
   * variance of each sample. */
  nwsmrs_complex* water;
  nwsmrs_complex* metabolites;
  double* noise_shape;
  double water_frequency_hz;
} nwsmrs_sidebands_result;

typedef struct nwsmrs_sidebands_plan nwsmrs_sidebands_plan;

NWSMRS_API nwsmrs_status nwsmrs_sidebands_create(const nwsmrs_sidebands_options* options,
                                                 nwsmrs_sidebands_plan** plan);
NWSMRS_API nwsmrs_status nwsmrs_sidebands_execute(nwsmrs_sidebands_plan* plan,
                                                  const nwsmrs_complex* fid, size_t length,
                                                  nwsmrs_sidebands_result* result);
NWSMRS_API void nwsmrs_sidebands_destroy(nwsmrs_sidebands_plan* plan);

/* ---- The fit with a given basis ---- */

/* Signals of a group share a small shift and a broadening of their own, under priors. */
typedef struct nwsmrs_group {
  double shift_sd_hz;
  double width_mean_hz, width_sd_hz;
  /* 0 for a Lorentzian broadening; else a Gaussian one, whose square is the width times this. */
  double gaussian_hz;
} nwsmrs_group;

typedef struct nwsmrs_fit_options {
  size_t size;
  size_t length;               /* required: 32 to 2^20 samples */
  double dwell_s;              /* required */
  double mhz;                  /* required */
  size_t signal_count;         /* required: 1 to 126 */
  const nwsmrs_complex* basis; /* required: signal_count * length, in the frame of the FIDs */
  const double* expected; /* per signal: rough amplitudes to find the spectrum; default equal */
  /* Per signal: if not 0, its amplitude may be negative. If null, the baseline gets a broad line of
   * any phase beside the water. */
  const int32_t* is_signed;
  size_t group_count;         /* up to signal_count; default one group for all */
  const nwsmrs_group* groups; /* group_count */
  const int32_t* group_of;    /* per signal: an index into groups */
  /* Soft constraints: each row . amplitudes is zero to within about its scale . amplitudes. */
  size_t prior_count;         /* up to 1024 */
  const double* prior_rows;   /* prior_count * signal_count */
  const double* prior_scales; /* prior_count * signal_count */
  double water_ppm;           /* the shift at zero frequency; default 4.65 */
  nwsmrs_range range_ppm;     /* default 0.2 to 4.2 */
  double max_shift_ppm;       /* how far the spectrum is searched for; default 0.35 */
  /* The baseline's degrees of freedom are chosen in here; equal ends fix them. Default 0.6 to 4.5.
   */
  nwsmrs_range baseline_per_ppm;
} nwsmrs_fit_options;

/* Each array has `length` entries. */
typedef struct nwsmrs_fit_input {
  size_t size;
  const nwsmrs_complex* fid;       /* required: without water */
  const nwsmrs_complex* lineshape; /* the same voxel's water, on resonance */
  const double* noise_shape;       /* the relative variance of each sample */
} nwsmrs_fit_input;

typedef struct nwsmrs_fit_result {
  size_t size;
  double* amplitude;      /* signal_count */
  double* amplitude_sd;   /* signal_count; posterior standard deviations, given the priors */
  double* covariance;     /* signal_count * signal_count */
  nwsmrs_complex* fitted; /* length: the sum of all fitted signals, without the baseline */
  double phase_rad, shift_hz;
  double noise_sd; /* of the residual, per real or imaginary part */
  double baseline_per_ppm;
} nwsmrs_fit_result;

typedef struct nwsmrs_fit_plan nwsmrs_fit_plan;

NWSMRS_API nwsmrs_status nwsmrs_fit_create(const nwsmrs_fit_options* options,
                                           nwsmrs_fit_plan** plan);
NWSMRS_API nwsmrs_status nwsmrs_fit_execute(nwsmrs_fit_plan* plan, const nwsmrs_fit_input* input,
                                            size_t length, nwsmrs_fit_result* result);
NWSMRS_API void nwsmrs_fit_destroy(nwsmrs_fit_plan* plan);

/* ---- The whole job: from coils and transients to concentrations and flags ---- */

/* All that a protocol needs, as `nwsmrs recipe` saves it. It never changes, so threads may share
 * it. */
typedef struct nwsmrs_recipe nwsmrs_recipe;

typedef struct nwsmrs_recipe_info {
  size_t size;
  size_t length;       /* the samples of each FID */
  size_t water_length; /* those of the water scan; 0 if the recipe takes none */
  double dwell_s, mhz;
  size_t row_count;
  const char* const* row_names; /* the rows of results.csv; valid as long as the recipe is */
  size_t most_flags;            /* that a voxel can get */
} nwsmrs_recipe_info;

/* A recipe that is unreadable, damaged or of a newer format gives NWSMRS_INVALID_ARGUMENT. */
NWSMRS_API nwsmrs_status nwsmrs_recipe_load(const char* path, nwsmrs_recipe** recipe);
NWSMRS_API nwsmrs_status nwsmrs_recipe_read(const void* bytes, size_t count,
                                            nwsmrs_recipe** recipe);
NWSMRS_API nwsmrs_status nwsmrs_recipe_describe(const nwsmrs_recipe* recipe,
                                                nwsmrs_recipe_info* info);
NWSMRS_API void nwsmrs_recipe_destroy(nwsmrs_recipe* recipe);

typedef struct nwsmrs_job_options {
  size_t size;
  const nwsmrs_recipe* recipe; /* required; it may be destroyed once the plan is made */
  size_t coils;                /* up to 256; default 1 */
  size_t transients;           /* up to 2^20; default 1. The halves of a cycle alternate */
  /* Of the water scan, if the recipe takes one; default 1. If the recipe was made on two water
   * scans, those for concentrations come first, then as many for eddy currents as it had. */
  size_t water_transients;
} nwsmrs_job_options;

typedef struct nwsmrs_job_input {
  size_t size;
  size_t voxels;               /* default 1 */
  const nwsmrs_complex* fids;  /* required: voxels * transients * coils * length */
  const nwsmrs_complex* water; /* voxels * water_transients * coils * water_length */
  const nwsmrs_complex* noise; /* coils * noise_length: a scan without signal, to whiten by */
  size_t noise_length;
} nwsmrs_job_input;

/* As in results.csv; what cannot be formed is NaN. */
typedef struct nwsmrs_row {
  double amplitude, amplitude_sd, per_tcr, mm, mm_sd;
} nwsmrs_row;

typedef struct nwsmrs_flag {
  int32_t severe; /* if not 0, the voxel's numbers should not be used */
  char code[36];
  char message[472];
} nwsmrs_flag;

/* As in quality.json. */
typedef struct nwsmrs_voxel {
  nwsmrs_status status;
  int32_t reliable;  /* 1 if the status is NWSMRS_OK and no flag is severe */
  size_t flag_count; /* even if they do not all fit */
  double snr, linewidth_hz, water_linewidth_hz, misfit, water_offset_hz;
  double transients, rejected_transients;
} nwsmrs_voxel;

typedef struct nwsmrs_job_result {
  size_t size;
  nwsmrs_row* rows;            /* voxels * row_count */
  nwsmrs_voxel* voxels;        /* voxels */
  nwsmrs_flag* flags;          /* voxels * flag_capacity; each voxel's severe ones come first */
  size_t flag_capacity;        /* set by the caller */
  nwsmrs_complex* metabolites; /* voxels * length: without water, from the echo's top */
} nwsmrs_job_result;

typedef struct nwsmrs_job_plan nwsmrs_job_plan;

NWSMRS_API nwsmrs_status nwsmrs_job_create(const nwsmrs_job_options* options,
                                           nwsmrs_job_plan** plan);
/* `length` is the recipe's. A voxel that fails costs no other; the first such status is returned.
 */
NWSMRS_API nwsmrs_status nwsmrs_job_execute(nwsmrs_job_plan* plan, const nwsmrs_job_input* input,
                                            size_t length, nwsmrs_job_result* result);
NWSMRS_API void nwsmrs_job_destroy(nwsmrs_job_plan* plan);

#ifdef __cplusplus
}
#endif

#endif
