// Conversions shared by the bindings. They check sizes; the code behind them trusts its arguments.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <chrono>

#include "codecs/container.hpp"
#include "entropy/bands.hpp"
#include "wavelet/pixels.hpp"

namespace gpc {

namespace nb = nanobind;

template <class T>
using Input = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using Output = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using InputImage = nb::ndarray<nb::ro, nb::ndim<3>, nb::c_contig, nb::device::cpu>;
using OutputImage = nb::ndarray<nb::ndim<3>, nb::c_contig, nb::device::cpu>;
// Any bytes-like object, held for the call. nanobind's own way tries DLPack first, which is slow.
class HeldBytes {
 public:
  explicit HeldBytes(nb::handle object) {
    if (PyObject_GetBuffer(object.ptr(), &buffer_, PyBUF_SIMPLE)) throw nb::python_error();
  }
  HeldBytes(const HeldBytes&) = delete;
  ~HeldBytes() { PyBuffer_Release(&buffer_); }
  const u8* data() const { return static_cast<const u8*>(buffer_.buf); }
  size_t size() const { return size_t(buffer_.len); }

 private:
  Py_buffer buffer_;
};

// Lets go of the interpreter lock, and keeps count of the time, for the benchmarks.
class Unlock {
 public:
  ~Unlock() { seconds += since(start_); }

  static double since(std::chrono::steady_clock::time_point start) {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  static inline thread_local double seconds = 0;

 private:
  nb::gil_scoped_release release_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};
using Unlocked = nb::call_guard<Unlock>;

// Runs f with the lock, from within `unlocked`.
template <class F>
auto locked(F&& f) {
  struct Lock {
    ~Lock() { Unlock::seconds -= Unlock::since(start); }
    std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();
  };
  const nb::gil_scoped_acquire acquire;
  const Lock lock;
  return f();
}

template <class Array>
auto view(const Array& array) {
  return std::span(array.data(), array.size());
}

inline ByteView view(const nb::bytes& bytes) {
  return {static_cast<const u8*>(bytes.data()), bytes.size()};
}

// Runs f without the interpreter lock.
template <class F>
auto unlocked(F&& f) {
  const Unlock unlock;
  return f();
}

inline nb::bytes to_python(ByteView bytes) { return nb::bytes(bytes.data(), bytes.size()); }
nb::object to_python(const CodecError& error);

inline nb::list to_python(const std::vector<Bytes>& parts) {
  nb::list list;
  for (const Bytes& part : parts) list.append(to_python(part));
  return list;
}

template <class T>
nb::ndarray<nb::numpy, T> to_array(std::vector<T> values) {
  auto* owned = new std::vector<T>(std::move(values));
  const nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
  return {owned->data(), {owned->size()}, owner};
}

template <class T>
nb::ndarray<nb::numpy, T> to_array(Buffer<T> values, size_t count) {
  auto* owned = new Buffer<T>(std::move(values));
  const nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<Buffer<T>*>(p); });
  return {owned->data(), {count}, owner};
}

struct NumPy {
  nb::object ndarray;
  std::array<nb::object, 4> types;  // By SampleType.
};
const NumPy& numpy();

// An empty array for a result, which any thread may keep for any time; and its samples.
std::pair<nb::object, void*> new_array(const Picture& shape, bool flat);

// Calls work(begin, end) on parts of a batch that are short enough for Ctrl-C to be heard between.
template <class Samples, class Work>
void in_parts(size_t count, int threads, Samples samples_of, Work work) {
  for (size_t begin = 0, end = 0; begin < count; begin = end) {
    for (size_t total = 0;
         end < count && (total < size_t(threads) << 25 || end - begin < 8 * size_t(threads));)
      total += samples_of(end++);
    work(begin, end);
    if (PyErr_CheckSignals()) throw nb::python_error();
  }
}

template <class Array>
Picture to_picture(const Array& array) {
  const auto type = array.dtype();
  require(type == nb::dtype<u8>() || type == nb::dtype<u16>() || type == nb::dtype<i16>() ||
              type == nb::dtype<float>(),
          "unsupported sample type");
  require(array.size() > 0, "empty picture");
  return {const_cast<void*>(static_cast<const void*>(array.data())), int(array.shape(0)),
          int(array.shape(1)), int(array.shape(2)),
          type == nb::dtype<u8>()    ? SampleType::kU8
          : type == nb::dtype<u16>() ? SampleType::kU16
          : type == nb::dtype<i16>() ? SampleType::kI16
                                     : SampleType::kF32};
}

// Front in codecs/container.py: the fields of a Header, and then the packed chunks.
using FrontFields = std::tuple<int, int, int, int, int, nb::bytes>;
inline Header to_header(const FrontFields& front) {
  const auto& [version, type, height, width, channels, chunks] = front;
  return {version, type, height, width, channels};
}

void bind_classical(nb::module_& m);
void bind_lattice(nb::module_& m);
void bind_memory(nb::module_& m);
void bind_models(nb::module_& m);
void bind_markers(nb::module_& m);
void bind_container(nb::module_& m);
void bind_decoding(nb::module_& m);
void bind_jpeg(nb::module_& m);
void bind_bands(nb::module_& m);
void bind_resize(nb::module_& m);
void bind_dataset(nb::module_& m);
void bind_device(nb::module_& m);
void bind_bounds(nb::module_& m);
void bind_dwt(nb::module_& m);
void bind_stages(nb::module_& m);
void bind_encoding(nb::module_& m);

}  // namespace gpc
