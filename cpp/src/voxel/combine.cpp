#include "voxel/combine.h"

namespace nwsmrs {
namespace {

constexpr PpmRange kAlignedRange = {1.7, 4.0};  // clear of lipid and of unstable residual water
constexpr double kResidueSearchPpm = 0.7;
constexpr double kTallResidue = 3;   // over the singlets: residual water then says where they are
constexpr double kWaterScanGap = 8;  // in size, between water scans and suppressed transients
constexpr double kPairHalfWidthPpm = 0.5;
constexpr double kFaintWater =
    5;  // over the singlets: too little to align the halves of a cycle on
constexpr double kMostGain = 1.25;  // between the halves' water; more is not an instability

bool is_offered(Fate fate) { return fate == Fate::kept || fate == Fate::rejected; }

double size_of(const Complex* fid, int length) { return std::sqrt(dot(fid, fid, length).real()); }

}  // namespace

CoilStep::CoilStep(Shape own, Shape water)
    : own_(own), water_(water), own_mender_(own.length), water_mender_(water.length) {
  require(own.coils >= 1 && water.coils >= 1, "coils must be 1 to 256");
  if (own.coils > 1) of_own_.emplace(own.length, own.coils);
  if (water.coils > 1 && water.transients > 0) of_water_.emplace(water.length, water.coils);
}

void CoilStep::mend(Mender& mender, Shape shape, Complex* fids, Figures& figures) {
  if (figures.status != Status::ok || shape.transients == 0) return;
  for (Index j = 0; j < shape.transients; ++j)
    figures.spikes += mender.bridge_spikes(fids + j * shape.length);
  figures.apodised = std::max(figures.apodised, mender.undo_apodisation(fids, shape.transients));
}

double water_threshold(const Complex* fids, int count, int length, double* sizes) {
  int present = 0;
  for (Index j = 0; j < count; ++j) {
    const double size = size_of(fids + j * length, length);
    if (size > 0) sizes[present++] = size;
  }
  std::sort(sizes, sizes + present);
  double threshold = kInfinity, widest = kWaterScanGap;
  // Water scans are never the majority.
  for (int j = std::max((present + 1) / 2, 1); j < present; ++j) {
    if (sizes[j] < widest * sizes[j - 1]) continue;
    widest = sizes[j] / sizes[j - 1];
    threshold = std::sqrt(sizes[j]) * std::sqrt(sizes[j - 1]);
  }
  return threshold;
}

AverageStep::Averager::Averager(const Sampling& own, int transients, Band band)
    : sampling(own), count(transients) {
  require(count >= 1 && count <= kMaxLength, "there must be 1 to 1048576 transients");
  if (count > 1) plan.emplace(own.length, own.dwell_s, count, band, kMaxDriftPpm * own.mhz);
  chosen.resize(static_cast<size_t>(count) * own.length);
  shift_hz.resize(count);
  phase_rad.resize(count);
  kept = std::make_unique<bool[]>(count);
  followed.resize(count);
  if (count > 1) course.emplace(own, count);
}

AverageStep::AverageStep(const Combining& setup, int transients, int water_transients)
    : setup_(setup),
      count_(transients),
      length_(setup.sampling.length),
      lines_(length_, setup.sampling.dwell_s, setup.sampling.mhz),
      own_(setup.sampling, transients,
           setup.align_on_water ? Band{} : band_of(kAlignedRange, setup.sampling.mhz)),
      fates_(transients),
      offsets_(transients),
      sizes_(transients),
      halves_(transients),
      expected_(transients),
      scratch_(transients) {
  using enum WaterSource;
  const double mhz = setup.sampling.mhz;
  require((setup.water == scan) == (water_transients > 0), setup.water == scan
                                                               ? "this recipe needs a water scan"
                                                               : "this recipe takes no water scan");
  if (const int eddy = setup.eddy_transients; setup.water == scan) {
    require(water_transients > eddy,
            "water_transients must count the transients for concentrations, and after them the "
            "recipe's for eddy currents");
    of_water_.emplace(setup.of_water, water_transients - eddy, Band{});
    if (eddy > 0) of_eddy_.emplace(setup.of_water, eddy, Band{});
  }
  if (setup.water == among_transients) of_water_.emplace(setup.sampling, transients, Band{});
  if (setup.water != cycle) return;
  pair_on_water_.emplace(setup.sampling, 2, around(0, kPairHalfWidthPpm * mhz));
  pair_on_metabolites_.emplace(setup.sampling, 2, band_of(kAlignedRange, mhz));
}

template <class Choose>
Status AverageStep::average(Averager& with, const Complex* fids, const Choose& choose,
                            double water_hz, Complex* mean) {
  const int length = with.sampling.length;
  const double dwell_s = with.sampling.dwell_s;
  double unused, lowest_hz = kInfinity, highest_hz = -kInfinity;
  if (!with.plan) {
    std::copy_n(fids, length, mean);
    with.kept[0] = true;
    return choose(0) ? find_scale(mean, length, unused) : Status::no_signal;
  }
  for (Index j = 0; j < with.count; ++j) {
    Complex* const to = &with.chosen[j * length];
    choose(j) ? shift(fids + j * length, to, length, dwell_s, -water_hz)
              : static_cast<void>(std::fill_n(to, length, Complex{}));
  }
  const Status status = with.plan->execute(with.chosen.data(), mean,
                                           {.shift_hz = with.shift_hz.data(),
                                            .phase_rad = with.phase_rad.data(),
                                            .kept = with.kept.get()});
  if (!is_finite(mean[0])) return status == Status::ok ? Status::not_finite : status;
  shift(mean, mean, length, dwell_s, water_hz);
  int offered = 0, rejected = 0;
  for (int j = 0; j < with.count; ++j) {
    offered += choose(j);
    rejected += choose(j) && !with.kept[j];
    if (!with.kept[j]) continue;
    lowest_hz = std::min(lowest_hz, with.shift_hz[j]);
    highest_hz = std::max(highest_hz, with.shift_hz[j]);
  }
  figures_->drift_hz = std::fmax(figures_->drift_hz, highest_hz - lowest_hz);
  figures_->rejected_percent = std::fmax(figures_->rejected_percent, 100.0 * rejected / offered);
  return Status::ok;
}

// Gives the course the chosen transients, and returns their number. Unless it is by the modulus,
// they must just have been averaged.
template <class Choose>
int AverageStep::follow(Averager& with, const Complex* fids, const Choose& choose,
                        bool by_modulus) {
  int count = 0;
  with.course->reset();
  for (Index j = 0, length = with.sampling.length; j < with.count; ++j) {
    if (!choose(j)) continue;
    with.followed[count++] = j;
    by_modulus ? with.course->add_modulus(fids + j * length)
               : with.course->add(&with.chosen[j * length], with.shift_hz[j], with.phase_rad[j]);
  }
  return count;
}

// Where the singlets are to be aligned from.
double AverageStep::residue_hz(const Complex* fids) {
  const Index j = std::ranges::find(fates_, Fate::kept) - fates_.begin();
  if (setup_.align_on_water || count_ == 1 || j == count_) return 0;
  lines_.look_at(fids + j * length_);
  const double near_hz = setup_.sampling.water_hz;
  const auto residue = lines_.tallest(around(near_hz, kResidueSearchPpm * setup_.sampling.mhz));
  return residue.height > kTallResidue * lines_.singlets(near_hz).height ? residue.hz : near_hz;
}

Status AverageStep::average_own(const Complex* fids, int half, Complex* mean) {
  const auto choose = [&](int j) { return halves_[j] == half && fates_[j] == Fate::kept; };
  const Status status = average(own_, fids, choose, residue_hz(fids), mean);
  for (int k = 0; k < count_ && status == Status::ok; ++k) {
    // The first pass counts, as only it has the transients from both sides of a move.
    if (choose(k) && std::isnan(offsets_[k].shift_hz))
      offsets_[k] = {own_.shift_hz[k], own_.phase_rad[k]};
    if (choose(k) && !own_.kept[k]) fates_[k] = Fate::rejected;
  }
  return status;
}

// The voxel was planned where it lay first, so that part stays, even if it is the smaller one.
void AverageStep::leave_out_from(int first) {
  for (int j = 0; j < count_; ++j) {
    if (is_offered(fates_[j])) fates_[j] = j < first ? Fate::kept : Fate::moved;
  }
  figures_->drift_hz = figures_->rejected_percent = kNan;
}

Status AverageStep::average_steady(const Complex* fids, Complex* mean) {
  const Status status = average_own(fids, 0, mean);
  if (status != Status::ok || !own_.course) return status;
  const int count =
      follow(own_, fids, [&](int j) { return is_offered(fates_[j]); }, setup_.align_on_water);
  if (own_.course->find_edited()) {
    for (int k = 0; k < count; ++k) {
      if (own_.course->marks()[k]) fates_[own_.followed[k]] = Fate::edited;
    }
    return status;
  }
  const int first = own_.course->find_move(true);
  if (first == count) return status;
  leave_out_from(own_.followed[first]);
  return average_own(fids, 0, mean);
}

Status AverageStep::average_cycles(const Complex* fids, Complex* mean, Complex* mean_water) {
  for (int j = 0; j < count_; ++j) {
    const bool has_partner = (j ^ 1) < count_ && fates_[j ^ 1] != Fate::empty;
    if (fates_[j] == Fate::kept && !has_partner) fates_[j] = Fate::lone;
  }
  if (!own_.course) return Status::no_signal;
  const int count = follow(own_, fids, [&](int j) { return fates_[j] == Fate::kept; }, true);
  for (int k = 0; k < count; ++k) expected_[k] = own_.followed[k] % 2;
  own_.course->find_halves(expected_);
  for (int k = 0; k < count; ++k) {
    halves_[own_.followed[k]] = own_.course->marks()[k];
    figures_->slipped_transients += own_.course->marks()[k] != expected_[k];
  }
  if (const int first = own_.course->find_move(false); first < count)
    leave_out_from(own_.followed[first] / 2 * 2);
  Status status = average_own(fids, 0, mean);
  if (status == Status::ok) status = average_own(fids, 1, mean_water);
  if (status == Status::ok) subtract_halves(mean, mean_water);
  return status;
}

// Metabolite cycling (Döring et al. 2018, Eq. 2). Leaves half the difference, and half the sum.
void AverageStep::subtract_halves(Complex* first, Complex* second) {
  const double dwell_s = setup_.sampling.dwell_s, near_hz = setup_.sampling.water_hz;
  // Where diffusion weighting has left too little water, the halves are each other's negative.
  const bool faint = lines_.water_over_singlets(first, near_hz) < kFaintWater;
  lines_.look_at(first);
  const double water_hz = faint ? near_hz : lines_.water(near_hz).hz;
  Averager& pair = faint ? *pair_on_metabolites_ : *pair_on_water_;
  shift(first, &pair.chosen[0], length_, dwell_s, -water_hz);
  shift(second, &pair.chosen[length_], length_, dwell_s, -water_hz, faint ? kPi : 0);
  pair.plan->execute(pair.chosen.data(), own_.chosen.data(),
                     {.shift_hz = pair.shift_hz.data(), .phase_rad = pair.phase_rad.data()});
  shift(second, second, length_, dwell_s, pair.shift_hz[0] - pair.shift_hz[1],
        pair.phase_rad[0] - pair.phase_rad[1]);
  // The halves' water differs by more than NAA; matching its size cancels its sidebands too.
  const double ratio = size_of(first, length_) / size_of(second, length_);
  const double gain = faint ? 1 : std::sqrt(std::clamp(ratio, 1 / kMostGain, kMostGain));
  for (int i = 0; i < length_; ++i) {
    const Complex sum = first[i] + second[i];
    first[i] = (first[i] / gain - second[i] * gain) / 2.0;
    second[i] = sum / 2.0;
  }
}

Status AverageStep::combine(const Complex* fids, const Complex* water, Complex* mean,
                            Complex* mean_water) {
  using enum WaterSource;
  const auto all_finite = [](const Complex* x, Index n) {
    return std::all_of(x, x + n, is_finite);
  };
  if (!all_finite(fids, Index{count_} * length_) ||
      (water && !all_finite(water, Index{of_water_->count} * setup_.of_water.length)))
    return Status::not_finite;
  const double threshold = setup_.holds_water_scans
                               ? water_threshold(fids, count_, length_, scratch_.data())
                               : kInfinity;
  for (Index j = 0; j < count_; ++j) {
    double unused;
    const Complex* fid = fids + j * length_;
    sizes_[j] = size_of(fid, length_);
    fates_[j] = find_scale(fid, length_, unused) == Status::no_signal ? Fate::empty
                : sizes_[j] > threshold                               ? Fate::water
                                                                      : Fate::kept;
  }
  if (setup_.water == cycle) return average_cycles(fids, mean, mean_water);
  const Status status = average_steady(fids, mean);
  if (status != Status::ok || !of_water_) return status;
  const Index length = setup_.of_water.length;
  const auto is_water = [&](int j) {
    return water ? size_of(water + j * length, length) != 0 : fates_[j] == Fate::water;
  };
  figures_->water_transients = 0;
  for (int j = 0; j < of_water_->count; ++j) figures_->water_transients += is_water(j);
  figures_->parted_from_water = std::ranges::count(fates_, Fate::moved) > 0;
  if (of_water_->course) {
    const int count = follow(*of_water_, water ? water : fids, is_water, true);
    if (of_water_->course->find_move(false) < count) figures_->parted_from_water = 1;
  }
  const Status of_water = average(*of_water_, water ? water : fids, is_water, 0, mean_water);
  return of_water == Status::no_signal ? Status::weak_water : of_water;
}

// The voxel can do without it, so a failure only leaves NaN.
void AverageStep::average_eddy(const Complex* fids, Complex* mean) {
  const Index length = setup_.of_water.length;
  const auto is_filled = [&](int j) { return size_of(fids + j * length, length) != 0; };
  if (figures_->status != Status::ok || average(*of_eddy_, fids, is_filled, 0, mean) != Status::ok)
    std::fill_n(mean, length, kComplexNan);
}

void AverageStep::execute(const Complex* fids, const Complex* water, Complex* mean,
                          Complex* mean_water, Complex* mean_eddy, Fate* fates, Figures& figures) {
  figures_ = &figures;
  std::ranges::fill(fates_, Fate::empty);
  std::ranges::fill(offsets_, Offset{kNan, kNan});
  std::ranges::fill(sizes_, kNan);
  std::ranges::fill(halves_, 0);
  figures.slipped_transients = 0;
  if (figures.status == Status::ok)
    figures.status =
        combine(fids, setup_.water == WaterSource::scan ? water : nullptr, mean, mean_water);
  if (of_eddy_) average_eddy(water + Index{of_water_->count} * setup_.of_water.length, mean_eddy);
  const auto count = [&](Fate fate) {
    return static_cast<double>(std::ranges::count(fates_, fate));
  };
  figures.rejected_transients = count(Fate::rejected);
  figures.edited_transients = count(Fate::edited);
  figures.moved_transients = count(Fate::moved);
  figures.transients = count(Fate::kept) + count(Fate::rejected) + count(Fate::edited);
  figures.empty_transients = count(Fate::empty);
  figures.lone_transients = count(Fate::lone);
  if (fates) std::ranges::copy(fates_, fates);
  if (figures.status == Status::ok) return;
  std::fill_n(mean, length_, kComplexNan);
  if (mean_water) std::fill_n(mean_water, setup_.of_water.length, kComplexNan);
}

}  // namespace nwsmrs
