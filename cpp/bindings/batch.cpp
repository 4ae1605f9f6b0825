#include "batch.h"

namespace nwsmrs::bindings {

Batch::Batch(const py::array& array, int item_axes)
    : data_(static_cast<const char*>(array.data())),
      shape_(array.shape(), array.shape() + array.ndim()),
      strides_(array.strides(), array.strides() + array.ndim()),
      item_axes_(item_axes),
      single_(py::isinstance<py::array_t<std::complex<float>>>(array)) {
  require(single_ || py::isinstance<py::array_t<Complex>>(array), "fid must be complex");
  require(array.ndim() >= item_axes, "fid has too few axes");
  for (int axis = 0; axis < array.ndim(); ++axis) {
    const bool inner = axis >= array.ndim() - item_axes;
    require(!inner || shape_[axis] <= kMaxLength, "fid must have at most 1048576 points");
    if (axis + 1 < array.ndim()) (inner ? rows_ : count_) *= shape_[axis];
  }
}

const char* Batch::row(Index index) const {
  const char* address = data_;
  for (int axis = static_cast<int>(shape_.size()) - 2; axis >= 0; --axis) {
    address += index % shape_[axis] * strides_[axis];
    index /= shape_[axis];
  }
  return address;
}

const Complex* Batch::read(Index item, std::vector<Complex>& buffer) const {
  const py::ssize_t stride = strides_.back();
  if (!single_ && rows_ == 1 && stride == sizeof(Complex) &&
      reinterpret_cast<std::uintptr_t>(row(item)) % alignof(Complex) == 0) {
    return reinterpret_cast<const Complex*>(row(item));
  }
  buffer.resize(item_size());
  const auto convert = [&](auto value) {
    Complex* out = buffer.data();
    const int n = length();
    for (Index r = 0; r < rows_; ++r) {
      const char* from = row(item * rows_ + r);
      for (int i = 0; i < n; ++i, from += stride) {
        std::memcpy(&value, from, sizeof value);
        *out++ = value;
      }
    }
  };
  single_ ? convert(std::complex<float>()) : convert(Complex());
  return buffer.data();
}

void run_released(Index count, int threads, const std::function<Task()>& make_task) {
  const py::gil_scoped_release released;
  parallel_for(count, threads, make_task, [] {
    const py::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
}

}  // namespace nwsmrs::bindings
