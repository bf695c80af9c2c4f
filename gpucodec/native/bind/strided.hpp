// NumPy arrays of any strides, as the resampler takes them.
#pragma once

#include <deque>

#include "bind/common.hpp"
#include "resize/resample.hpp"

namespace gpc {

// Holds the buffers of (H, W, C) arrays.
class HeldArrays {
 public:
  HeldArrays() = default;
  HeldArrays(const HeldArrays&) = delete;
  ~HeldArrays() {
    for (Py_buffer& buffer : buffers_) PyBuffer_Release(&buffer);
  }

  Strided add(nb::handle array, bool writable) {
    Py_buffer b;
    if (PyObject_GetBuffer(array.ptr(), &b, writable ? PyBUF_RECORDS : PyBUF_RECORDS_RO))
      throw nb::python_error();
    buffers_.push_back(b);
    const size_t type = std::string_view("BHhfd").find(b.format[b.format[0] == '=']);
    require(b.ndim == 3 && b.len > 0 && type <= kResampledF64 &&
                std::max({b.shape[0], b.shape[1], b.shape[2]}) <= kMostSide,
            "bad array");
    return {static_cast<u8*>(b.buf), int(b.shape[0]), int(b.shape[1]), int(b.shape[2]),
            ResampledType(type),     b.strides[0],    b.strides[1],    b.strides[2]};
  }

  std::vector<Target> targets(nb::list outs, const std::vector<bool>& flips, bool nearest,
                              const std::optional<Input<float>>& levels) {
    std::vector<Target> made;
    for (const nb::handle out : outs) {
      made.push_back({add(out, true), flips.at(made.size()), ResizeFilter(nearest),
                      levels ? levels->data() : nullptr});
      require(!levels || levels->size() == 256 * size_t(made.back().out.channels), "bad levels");
    }
    return made;
  }

 private:
  std::deque<Py_buffer> buffers_;
};

}  // namespace gpc
