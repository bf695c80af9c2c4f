#include "wavelet/pixels.hpp"

#include <cmath>

#include "simd/arithmetic.hpp"

namespace gpc {
namespace {

// The colour transform of N channels, on a vector of pixels.
template <class T, int N>
class Mixer {
 public:
  using V = Vector<T>;
  using Pixels = std::array<V, N>;

  explicit Mixer(const Colour& colour)
      : centre_(T(colour.centre)), low_(T(colour.low)), high_(T(colour.high)) {
    std::copy_n(colour.matrix, kGroup * kGroup, matrix_);
  }

  GPC_INLINE Pixels forward(Pixels v) const {
#pragma GCC unroll 4
    for (int c = 0; c < N; ++c) v[c] -= centre_;
    if constexpr (kFloat) {
      return multiply(v);
    } else if constexpr (N >= 3) {
      if (matrix_[0]) decorrelate(matrix_[1], matrix_[2], v[0], v[1], v[2]);
    }
    return v;
  }

  GPC_INLINE Pixels inverse(Pixels v) const {
    if constexpr (kFloat) {
      v = multiply(v);
    } else if constexpr (N >= 3) {
      if (matrix_[0]) recorrelate(matrix_[1], matrix_[2], v[0], v[1], v[2]);
    }
#pragma GCC unroll 4
    for (int c = 0; c < N; ++c) v[c] = clamped(v[c] + centre_, low_, high_);
    return v;
  }

 private:
  static constexpr bool kFloat = std::is_same_v<T, float>;

  GPC_INLINE Pixels multiply(const Pixels& v) const {
    Pixels out;
#pragma GCC unroll 4
    for (int i = 0; i < N; ++i) {
      out[i] = matrix_[i * kGroup] * v[0];
#pragma GCC unroll 4
      for (int j = 1; j < N; ++j) out[i] += matrix_[i * kGroup + j] * v[j];
    }
    return out;
  }

  T centre_, low_, high_;
  T matrix_[kGroup * kGroup];
};

// In fixed point. Results are not clamped.
template <int N>
class FixedMixer {
 public:
  using Pixels = std::array<I16, N>;

  explicit FixedMixer(const Colour& colour) {
    for (int i = 0; i < N * N; ++i) matrix_[i] = splat(i16(colour.matrix[i / N * kGroup + i % N]));
  }
  GPC_INLINE Pixels forward(Pixels v) const {
#pragma GCC unroll 4
    for (int c = 0; c < N; ++c) v[c] = to_fixed_point(v[c]);
    return multiply(v);
  }
  GPC_INLINE Pixels inverse(Pixels v) const {
    v = multiply(v);
#pragma GCC unroll 4
    for (int c = 0; c < N; ++c) v[c] = from_fixed_point(v[c]);
    return v;
  }

 private:
  GPC_INLINE Pixels multiply(const Pixels& v) const {
    Pixels out;
#pragma GCC unroll 4
    for (int i = 0; i < N; ++i) {
      out[i] = fraction_of(v[0], matrix_[i * N]);
#pragma GCC unroll 4
      for (int j = 1; j < N; ++j)
        out[i] = add_clamped(out[i], fraction_of(v[j], matrix_[i * N + j]));
    }
    return out;
  }

  I16 matrix_[N * N];
};

template <class T, int N>
using MixerFor = std::conditional_t<sizeof(T) == 2, FixedMixer<N>, Mixer<T, N>>;

template <int N, class T>
GPC_INLINE std::array<Vector<T>, N> load_planes(const T* planes, size_t pitch) {
  std::array<Vector<T>, N> v;
#pragma GCC unroll 4
  for (size_t c = 0; c < N; ++c) v[c] = load(planes + c * pitch);
  return v;
}

template <class T, size_t N>
GPC_INLINE void store_planes(T* planes, size_t pitch, const std::array<Vector<T>, N>& v) {
#pragma GCC unroll 4
  for (size_t c = 0; c < N; ++c) store(planes + c * pitch, v[c]);
}

GPC_INLINE I32 nearest(I32 a) { return a; }
using gpc::nearest;

template <int N, class Mixer, class Sample, class T>
void read_samples(const Sample* __restrict in, size_t width, size_t channels, const Colour& colour,
                  T* __restrict planes, size_t pitch) {
  const Mixer mixer(colour);
  size_t x = 0;
  if constexpr (N == 3 && sizeof(T) == 2) {
    for (; channels == 3 && x + kWords <= width; x += kWords)
      store_planes(planes + x, pitch, mixer.forward(load_rgb(in + 3 * x)));
  } else if constexpr (N == 3 && sizeof(Sample) == 1) {
    const auto channel = [](I32 v)
                             GPC_LAMBDA { return __builtin_convertvector(v & 255, Vector<T>); };
    for (; channels == 3 && x + kLanes <= width; x += kLanes) {
      const I32 rgb = load_triples(in + 3 * x);
      store_planes(planes + x, pitch,
                   mixer.forward({channel(rgb), channel(rgb >> 8), channel(rgb >> 16)}));
    }
  }
  for_samples<N>(x, width, channels, [&](size_t i, size_t c, size_t at) GPC_LAMBDA {
    planes[c * pitch + at] = T(in[i]);
  });
  for (; x < width; x += kCount<Vector<T>>) {
    store_planes(planes + x, pitch, mixer.forward(load_planes<N>(planes + x, pitch)));
  }
}

template <int N, class Sample, class T>
void write_samples(const T* planes, size_t pitch, const Colour& colour, T* scratch, size_t width,
                   size_t channels, Sample* __restrict out) {
  const MixerFor<T, N> mixer(colour);
  size_t x = 0;
  if constexpr (N == 3 && sizeof(T) == 2) {
    for (; channels == 3 && x + kWords <= width; x += kWords) {
      const auto v = mixer.inverse(load_planes<N>(planes + x, pitch));
      store_rgb(out + 3 * x, v[0], v[1], v[2]);
    }
  } else if constexpr (N == 3 && sizeof(Sample) == 1) {
    for (; channels == 3 && x + kLanes <= width; x += kLanes) {
      const auto v = mixer.inverse(load_planes<N>(planes + x, pitch));
      store_triples(out + 3 * x, nearest(v[0]) | nearest(v[1]) << 8 | nearest(v[2]) << 16);
    }
  }
  using Rounded = std::conditional_t<std::is_integral_v<Sample> && sizeof(T) == 4, i32, T>;
  for (size_t at = x; at < width; at += kCount<Vector<T>>) {
    const auto v = mixer.inverse(load_planes<N>(planes + at, pitch));
#pragma GCC unroll 4
    for (size_t c = 0; c < N; ++c) {
      if constexpr (sizeof(T) == 2) {
        store(scratch + c * pitch + at, clamped(v[c], 0, 255));
      } else if constexpr (std::is_integral_v<Sample>) {
        store(scratch + c * pitch + at, nearest(v[c]));
      } else {
        store(scratch + c * pitch + at, v[c]);
      }
    }
  }
  for_samples<N>(x, width, channels, [&](size_t i, size_t c, size_t at) GPC_LAMBDA {
    out[i] = Sample(load_as<Rounded>(scratch + c * pitch + at));
  });
}

// 16-bit rows serve 8-bit pictures only.
template <class T, class F>
void visit_for(const Picture& picture, F f) {
  if constexpr (sizeof(T) == 2) {
    f(u8{});
  } else {
    picture.visit(f);
  }
}

template <class Sample>
GPC_INLINE u64 squared_error(Sample a, Sample b, float scale) {
  if constexpr (std::is_integral_v<Sample>) {
    const u32 difference = u32(a - b);
    return difference * difference;
  } else {
    const u64 units = u64(std::ceil(std::min(std::abs(a - b) * scale, kMostErrorUnits)));
    return units * units;
  }
}

}  // namespace

template <class T>
void read_row(const Picture& picture, int y, const Colour& colour, T* planes, size_t pitch) {
  visit_for<T>(picture, [&]<class Sample>(Sample) {
    with_count(colour.count, [&](auto n) {
      auto read = read_samples<n(), MixerFor<T, n()>, Sample, T>;
      if (sizeof(T) == 2 && colour.reversible) read = read_samples<n(), Mixer<T, n()>, Sample, T>;
      read(picture.row<Sample>(y) + colour.first, size_t(picture.width), size_t(picture.channels),
           colour, planes, pitch);
    });
  });
}

template <class T>
void write_row(const T* planes, size_t pitch, const Colour& colour, T* scratch,
               const Picture& picture, int y) {
  visit_for<T>(picture, [&]<class Sample>(Sample) {
    with_count(colour.count, [&](auto n) {
      write_samples<n()>(planes, pitch, colour, scratch, size_t(picture.width),
                         size_t(picture.channels), picture.row<Sample>(y) + colour.first);
    });
  });
}

template void read_row(const Picture&, int, const Colour&, float*, size_t);
template void read_row(const Picture&, int, const Colour&, i32*, size_t);
template void read_row(const Picture&, int, const Colour&, i16*, size_t);
template void write_row(const i16*, size_t, const Colour&, i16*, const Picture&, int);
template void write_row(const float*, size_t, const Colour&, float*, const Picture&, int);
template void write_row(const i32*, size_t, const Colour&, i32*, const Picture&, int);

u64 row_error(const Picture& picture, int y, const Picture& other, const Colour& colour,
              float scale) {
  return picture.visit([&]<class Sample>(Sample) {
    const Sample *a = picture.row<Sample>(y), *b = other.row<Sample>(0);
    const size_t channels = size_t(picture.channels), end = size_t(picture.width) * channels;
    u64 sum = 0;
    if (colour.count != picture.channels) {
      for (int c = colour.first; c < colour.first + colour.count; ++c) {
        for (size_t i = size_t(c); i < end; i += channels) sum += squared_error(a[i], b[i], scale);
      }
      return sum;
    }
    for (size_t start = 0; start < end; start += 32768) {
      std::conditional_t<sizeof(Sample) == 1, i32, u64> part = 0;
      for (size_t i = start; i < std::min(end, start + 32768); ++i) {
        if constexpr (sizeof(Sample) == 1) {
          const i16 difference = i16(a[i] - b[i]);
          part += difference * difference;
        } else {
          part += squared_error(a[i], b[i], scale);
        }
      }
      sum += u64(part);
    }
    return sum;
  });
}

}  // namespace gpc
