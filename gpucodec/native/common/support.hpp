// Errors, reusable memory and the floating-point mode: what every native stage needs.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "shared/basics.hpp"

#define GPC_INLINE inline __attribute__((always_inline))
#define GPC_LAMBDA __attribute__((always_inline))

namespace gpc {

using u64 = std::uint64_t;
using i64 = std::int64_t;
using std::size_t;
using Bytes = std::vector<u8>;
using ByteView = std::span<const u8>;

// A fault in the data, or in what is asked of it. Python sees the class of errors.py so named.
struct CodecError : std::runtime_error {
  explicit CodecError(const std::string& message, const char* name = "CodecError")
      : std::runtime_error(message), name(name) {}
  const char* name;
};
struct Corrupt : CodecError {
  explicit Corrupt(const std::string& message) : CodecError(message, "CorruptError") {}
};
struct Truncated : CodecError {
  explicit Truncated(const std::string& message) : CodecError(message, "TruncatedError") {}
};
struct Unsupported : CodecError {
  explicit Unsupported(const std::string& message) : CodecError(message, "UnsupportedError") {}
};

// For messages: as printf, and a number with commas between its thousands.
__attribute__((format(printf, 1, 2))) std::string text(const char* format, ...);
std::string grouped(u64 number);

// A fault in the caller's arguments.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class T>
constexpr T round_up(T a, T b) {
  return ceil_div(a, b) * b;
}

// Uninitialised memory, aligned to a cache line. Each thread keeps a few released blocks, so that
// a stream of images causes no page faults.
class Memory {
 public:
  Memory() = default;
  explicit Memory(size_t bytes);
  Memory(Memory&& other) noexcept { *this = std::move(other); }
  Memory& operator=(Memory&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    return *this;
  }
  ~Memory();
  void* data() const { return data_; }

 private:
  void* data_ = nullptr;
  size_t size_ = 0;
};

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t count) : memory_(count * sizeof(T)) {}
  static Buffer zeros(size_t count) {
    Buffer buffer(count);
    std::memset(buffer.data(), 0, count * sizeof(T));
    return buffer;
  }
  T* data() const { return static_cast<T*>(memory_.data()); }
  T& operator[](size_t i) const { return data()[i]; }

 private:
  Memory memory_;
};

// While it lives, floats round to nearest and subnormals count as zero, as in CuPy's kernels.
class DeviceFloatMode {
 public:
  DeviceFloatMode();
  ~DeviceFloatMode();
  DeviceFloatMode(const DeviceFloatMode&) = delete;

 private:
  u64 saved_;
};

u32 crc32c(ByteView data);

}  // namespace gpc
