// The first two steps of a voxel: its coils are combined, and then its transients.
#pragma once

#include <memory>

#include "transients/average.h"
#include "transients/coils.h"
#include "transients/faults.h"
#include "voxel/course.h"
#include "voxel/figures.h"
#include "voxel/recipe.h"
#include "voxel/spectra.h"

namespace nwsmrs {

struct Shape {
  int transients = 0, coils = 1, length = 0;
};

// A water scan with the same coils gives the weights of both, which keeps them on one scale. The
// samples of both are checked, and mended where that is possible.
class CoilStep {
 public:
  CoilStep(Shape own, Shape water);

  // `fid_at(j)` and `water_at(j)` give a transient's coils; each output has a FID per transient.
  // `noise` is a scan without signal of `noise_samples` per coil, or null.
  template <class Fids, class Water>
  void execute(const Fids& fid_at, const Water& water_at, const Complex* noise, int noise_samples,
               Complex* out, Complex* water_out, Figures& figures) {
    const bool shared = water_.transients > 0 && water_.coils == own_.coils;
    Status status = learn(of_water_, water_, water_at, shared ? noise : nullptr, noise_samples);
    if (status == Status::ok && !shared)
      status = learn(of_own_, own_, fid_at, noise, noise_samples);
    figures.status = status;
    figures.clipped_samples =
        std::max(apply(status, shared ? of_water_ : of_own_, own_, fid_at, out),
                 apply(status, of_water_, water_, water_at, water_out));
    figures.spikes = 0;
    figures.apodised = 1;
    mend(own_mender_, own_, out, figures);
    mend(water_mender_, water_, water_out, figures);
  }

 private:
  using Combiner = std::optional<CoilCombiner>;

  template <class Fids>
  static Status learn(Combiner& combiner, Shape shape, const Fids& fid_at, const Complex* noise,
                      int noise_samples) {
    if (!combiner) return Status::ok;
    combiner->reset();
    if (noise) combiner->add_noise(noise, noise_samples);
    for (int j = 0; j < shape.transients; ++j) combiner->add(fid_at(j));
    return combiner->solve();
  }

  // Returns the clipped samples.
  template <class Fids>
  static int apply(Status status, const Combiner& combiner, Shape shape, const Fids& fid_at,
                   Complex* out) {
    Clipping clipping;
    for (int j = 0; j < shape.transients; ++j, out += shape.length) {
      std::fill_n(out, shape.length, status == Status::ok ? Complex{} : kComplexNan);
      const Complex* fids = fid_at(j);
      for (Index c = 0; c < shape.coils && status == Status::ok; ++c) {
        clipping.add(fids + c * shape.length, shape.length);
        axpy(out, fids + c * shape.length, combiner ? combiner->weights()[c] : 1, shape.length);
      }
    }
    return clipping.samples();
  }

  static void mend(Mender& mender, Shape shape, Complex* fids, Figures& figures);

  Shape own_, water_;
  Combiner of_own_, of_water_;
  Mender own_mender_, water_mender_;
};

// What became of a transient. An edited one is averaged like a kept one, which a check tells.
enum class Fate : signed char { kept, rejected, empty, lone, water, moved, edited };

// Transients whose size is above this are water scans; infinite if none stands out.
double water_threshold(const Complex* fids, int count, int length, double* scratch);

class AverageStep {
 public:
  AverageStep(const Combining& setup, int transients, int water_transients);

  // `mean_water` is written if the water is not the FID's own, and `mean_eddy` if there are
  // transients for eddy currents. `fates` (per transient) may be null.
  void execute(const Complex* fids, const Complex* water, Complex* mean, Complex* mean_water,
               Complex* mean_eddy, Fate* fates, Figures& figures);
  // Of each transient of the last voxel; NaN for one that was never aligned.
  const std::vector<Offset>& offsets() const { return offsets_; }
  const std::vector<double>& sizes() const { return sizes_; }

 private:
  // The average of chosen transients, aligned within a band that is given from the water.
  struct Averager {
    Averager(const Sampling& sampling, int count, Band band);

    Sampling sampling;
    int count;
    std::optional<AveragePlan> plan;
    std::vector<Complex> chosen;
    std::vector<double> shift_hz, phase_rad;
    std::unique_ptr<bool[]> kept;
    std::vector<int> followed;  // the transients in the course
    std::optional<Course> course;
  };

  Status combine(const Complex* fids, const Complex* water, Complex* mean, Complex* mean_water);
  template <class Choose>
  Status average(Averager& with, const Complex* fids, const Choose& choose, double water_hz,
                 Complex* mean);
  template <class Choose>
  static int follow(Averager& with, const Complex* fids, const Choose& choose, bool by_modulus);
  double residue_hz(const Complex* fids);
  Status average_own(const Complex* fids, int half, Complex* mean);
  Status average_steady(const Complex* fids, Complex* mean);
  Status average_cycles(const Complex* fids, Complex* mean, Complex* mean_water);
  void average_eddy(const Complex* fids, Complex* mean);
  void leave_out_from(int first);
  void subtract_halves(Complex* first, Complex* second);

  Combining setup_;
  int count_, length_;
  Lines lines_;
  Averager own_;
  std::optional<Averager> of_water_, of_eddy_, pair_on_water_, pair_on_metabolites_;
  std::vector<Fate> fates_;
  std::vector<Offset> offsets_;
  std::vector<double> sizes_;
  std::vector<char> halves_, expected_;
  std::vector<double> scratch_;
  Figures* figures_ = nullptr;
};

}  // namespace nwsmrs
