// Between an image's interleaved samples and the planar, colour-transformed rows that wavelets
// work on. Channels are transformed in groups of up to four.
#pragma once

#include "entropy/models.hpp"

namespace gpc {

enum class SampleType { kU8, kU16, kI16, kF32 };

// Some rows and columns of a picture.
struct Region {
  RowRange rows, columns;

  int height() const { return rows.end - rows.begin; }
  int width() const { return columns.end - columns.begin; }
};

// A C-contiguous image; or, with no data, only its shape and type.
struct Picture {
  void* data;
  int height, width, channels;
  SampleType type;

  template <class F>
  decltype(auto) visit(F&& f) const {
    switch (type) {
      case SampleType::kU8:
        return f(u8{});
      case SampleType::kU16:
        return f(u16{});
      case SampleType::kI16:
        return f(i16{});
      default:
        return f(float{});
    }
  }
  bool has_shape_of(const Picture& other) const {
    return height == other.height && width == other.width && channels == other.channels &&
           type == other.type;
  }
  Region whole() const { return {{0, height}, {0, width}}; }
  size_t samples() const { return size_t(height) * size_t(width) * size_t(channels); }
  size_t sample_bytes() const {
    return visit([](auto sample) { return sizeof sample; });
  }
  size_t bytes() const { return samples() * sample_bytes(); }
  Picture strip(RowRange rows) const {
    const size_t skipped = size_t(rows.begin) * size_t(width) * size_t(channels) * sample_bytes();
    return {data ? static_cast<u8*>(data) + skipped : nullptr, rows.end - rows.begin, width,
            channels, type};
  }
  // The shape of a picture 2^reduce times smaller.
  Picture reduced(int reduce) const {
    const int levels = std::min(reduce, 30);
    return {nullptr, reduced_size(height, levels), reduced_size(width, levels), channels, type};
  }
  template <class Sample>
  Sample* row(int y) const {
    return static_cast<Sample*>(data) + size_t(y) * size_t(width) * size_t(channels);
  }
};

// One group's colour transform. Float rows are matrix * (sample - centre), and the reverse clamps
// to [low, high]. Integer rows are sample - centre; if matrix[0] is set, they are then decorrelated
// with the next two as weights. See shared/colour.hpp for that, and for fixed point.
struct Colour {
  int first, count;  // Channels.
  float centre, low, high;
  const float* matrix;      // kGroup x kGroup.
  bool reversible = false;  // Rows of i16 are read as integers, and not in fixed point.
};

// Channel c of the group is at planes + c * pitch. Rows are read and written in whole vectors.
template <class T>
void read_row(const Picture& picture, int y, const Colour& colour, T* planes, size_t pitch);

// `scratch` is as large as `planes`.
template <class T>
void write_row(const T* planes, size_t pitch, const Colour& colour, T* scratch,
               const Picture& picture, int y);

// Calls f with `count`, from 1 to kGroup, as a constant.
template <class F>
void with_count(int count, F&& f) {
  if (count == 1) return f(std::integral_constant<int, 1>());
  if (count == 2) return f(std::integral_constant<int, 2>());
  if (count == 3) return f(std::integral_constant<int, 3>());
  f(std::integral_constant<int, 4>());
}

// Calls copy(sample, channel, x) for N of each pixel's channels. A known stride lets the compiler
// vectorise it.
template <int N, class Copy>
GPC_INLINE void for_samples(size_t begin, size_t end, size_t channels, Copy copy) {
  const auto loop = [&](auto stride) GPC_LAMBDA {
    for (size_t x = begin; x < end; ++x) {
#pragma GCC unroll 4
      for (size_t c = 0; c < N; ++c) copy(x * stride + c, c, x);
    }
  };
  channels == N ? loop(std::integral_constant<size_t, N>()) : loop(channels);
}

// Sum of squared differences over the group's channels, between row y of `picture` and the one row
// of `other`. A float difference is multiplied by `scale` and rounded up first.
u64 row_error(const Picture& picture, int y, const Picture& other, const Colour& colour,
              float scale);

// The principal axes of difference_products, strongest first, as the columns of `axes`, in 1/127.
void principal_axes(const i64* sums, int count, std::int8_t* axes);

// The inverse of axes / 127.
void invert_axes(const std::int8_t* axes, int count, float* inverse);

}  // namespace gpc
