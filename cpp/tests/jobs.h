// Any plan of the C library behind one face, with buffers of exactly the documented size.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "nwsmrs.h"
#include "signals.h"

namespace nwsmrs::testing {

inline const nwsmrs_complex* to_c(const Complex* z) {
  return reinterpret_cast<const nwsmrs_complex*>(z);
}

template <class T>
T sized() {
  T value{};
  value.size = sizeof value;
  return value;
}

template <class Options>
Options options_for(size_t length) {
  Options options = sized<Options>();
  options.length = length;
  options.dwell_s = kDwellS;
  return options;
}

class Job {
 public:
  explicit Job(const nwsmrs_decompose_options& options);
  explicit Job(const nwsmrs_water_options& options);
  explicit Job(const nwsmrs_voigt_options& options);
  explicit Job(const nwsmrs_sgsd_options& options);
  explicit Job(const nwsmrs_sidebands_options& options);
  explicit Job(const nwsmrs_fit_options& options, const Complex* lineshape = nullptr,
               const double* noise_shape = nullptr);
  // The input is the scan and, if the recipe takes one, its water scan too.
  Job(const std::string& recipe_file, size_t coils, size_t transients);

  nwsmrs_status run(const Fid& input) { return execute_(to_c(input.data()), input.size()); }
  // All results of the last run, and those among them that any success must give.
  std::vector<double> numbers() const;
  const std::vector<double>& main_result() const { return buffers_[0]; }

  std::string name;
  size_t length;
  nwsmrs_status created;

 private:
  template <class Plan, class Options>
  Plan* open(nwsmrs_status (*create)(const Options*, Plan**), void (*destroy)(Plan*),
             const Options& options);
  double* reals(size_t count) { return buffers_.emplace_back(count).data(); }
  nwsmrs_complex* complexes(size_t count) {
    return reinterpret_cast<nwsmrs_complex*>(reals(2 * count));
  }

  std::shared_ptr<void> plan_;
  std::vector<std::vector<double>> buffers_;
  std::function<nwsmrs_status(const nwsmrs_complex*, size_t)> execute_;
};

// One job for each kind of plan and each method, all for inputs of 4 * order^2 samples.
std::vector<std::unique_ptr<Job>> every_job(size_t order);

// Bit for bit, but any NaN equals any other.
bool identical(const std::vector<double>& a, const std::vector<double>& b);

}  // namespace nwsmrs::testing
