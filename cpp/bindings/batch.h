// Runs a plan over a NumPy array of FIDs, with the GIL released and no copy of the batch.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <memory>
#include <optional>
#include <vector>

#include "base/parallel.h"
#include "voxel/recipe.h"

namespace nwsmrs::bindings {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

// A complex64 or complex128 array with any strides. Its last `item_axes` axes make one item.
class Batch {
 public:
  explicit Batch(const py::array& array, int item_axes = 1);

  Index count() const { return count_; }
  int length() const { return static_cast<int>(shape_.back()); }
  // The size of an axis, counted from the last one.
  int extent(int from_end) const { return static_cast<int>(shape_[shape_.size() - 1 - from_end]); }
  Index item_size() const { return rows_ * length(); }
  // Points into the array if it can, and otherwise into `buffer`.
  const Complex* read(Index item, std::vector<Complex>& buffer) const;

  // A new array with the batch's axes and then these.
  template <class T>
  py::array_t<T> output(std::initializer_list<py::ssize_t> item_shape = {}) const {
    std::vector<py::ssize_t> shape(shape_.begin(), shape_.end() - item_axes_);
    shape.insert(shape.end(), item_shape);
    return py::array_t<T>(shape);
  }

 private:
  const char* row(Index index) const;

  const char* data_;
  std::vector<py::ssize_t> shape_, strides_;
  int item_axes_;
  bool single_;
  Index count_ = 1, rows_ = 1;
};

// Like parallel_for, but releases the GIL and lets Ctrl-C through.
void run_released(Index count, int threads, const std::function<Task()>& make_task);

// Each thread keeps its last plan, so that a loop over single FIDs sets up only once.
template <class Plan, class... Arguments>
std::shared_ptr<Plan> cached_plan(int length, const Arguments&... arguments) {
  constexpr int kLongestKept = 1 << 14;
  thread_local std::tuple<Arguments...> key;
  thread_local std::shared_ptr<Plan> kept;
  // A plan in use means that a signal handler has called us from within a batch.
  if (kept && kept.use_count() == 1 && key == std::tie(arguments...)) return kept;
  auto plan = std::make_shared<Plan>(arguments...);
  if (length <= kLongestKept) {
    key = {arguments...};
    kept = plan;
  }
  return plan;
}

// Calls `execute(plan, item's data, item)` for every item and returns the statuses.
template <class MakePlan, class Execute>
py::array_t<int> run_batch(const Batch& batch, int threads, MakePlan make_plan, Execute execute) {
  auto status = batch.output<int>();
  int* statuses = status.mutable_data();
  run_released(batch.count(), threads, [&]() -> Task {
    return [&, plan = make_plan(), buffer = std::vector<Complex>()](Index item) mutable {
      statuses[item] = static_cast<int>(execute(*plan, batch.read(item, buffer), item));
    };
  });
  return status;
}

// The rows of an output array, to be filled without the GIL.
template <class T>
class Rows {
 public:
  Rows(const Batch& batch, std::initializer_list<py::ssize_t> item_shape = {}, bool wanted = true) {
    if (!wanted) return;
    auto made = batch.output<T>(item_shape);
    data_ = made.mutable_data();
    array = std::move(made);
    for (const py::ssize_t extent : item_shape) size_ *= extent;
  }
  T* operator[](Index item) const { return data_ ? data_ + item * size_ : nullptr; }

  py::object array = py::none();

 private:
  T* data_ = nullptr;
  Index size_ = 1;
};

inline Band to_band(std::pair<double, double> hz) { return {hz.first, hz.second}; }

void bind_kernels(py::module_& module);
void bind_running(py::module_& module);
void bind_sidebands(py::module_& module);
void bind_fit(py::module_& module);
void bind_voxel(py::module_& module);

}  // namespace nwsmrs::bindings
