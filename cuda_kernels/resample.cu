// One pass of resizing, along rows or down columns. See native/resize/resample.hpp.
//
// A thread makes one sample. It reads only the taps that its table lists, so it needs no border.
#include "common.cuh"
#include "shared/resampling.hpp"

struct Strided {
  u8* data;
  i64 down, across, deep;  // In bytes.

  template <class T>
  GPC_DEVICE T& at(i64 y, i64 x, int c) const {
    return *reinterpret_cast<T*>(data + y * down + x * across + c * deep);
  }
};

struct Pass {
  Strided in, out;
  const double* taps;   // `pitch` for each result: the first tap, their count, and the weights.
  const float* levels;  // For each channel, the 256 floats that stand for 8-bit results; or null.
  int height, width, channels, in_channels, type, pitch, along_rows;
};

template <class T>
constexpr bool kWhole = T(0.5) == 0;

// In the channels of the result.
template <class T>
GPC_DEVICE T sample_of(const Pass& pass, int y, int x, int c) {
  if (pass.channels > 1 || pass.in_channels < 3)
    return pass.in.at<T>(y, x, pass.in_channels < 3 && pass.channels == 3 ? 0 : c);
  const T red = pass.in.at<T>(y, x, 0), green = pass.in.at<T>(y, x, 1),
          blue = pass.in.at<T>(y, x, 2);
  if constexpr (kWhole<T>) {
    return T(whole_luma(red, green, blue));
  } else {
    return T(luma_of(red, green, blue));
  }
}

template <class T>
GPC_DEVICE void make_sample(const Pass& pass, int y, int x, int c) {
  const double* taps = pass.taps + i64(pass.along_rows ? x : y) * pass.pitch;
  const int first = int(taps[0]), count = int(taps[1]);
  const auto tap = [&](int k) {
    return sample_of<T>(pass, pass.along_rows ? y : first + k, pass.along_rows ? first + k : x, c);
  };
  T result = tap(0);
  if constexpr (sizeof(T) == 1) {
    int sum = result * whole_weight(taps[2]);
    for (int k = 1; k < count; ++k) sum += tap(k) * whole_weight(taps[2 + k]);
    result = T(weighed_level(sum));
    if (pass.levels) return void(pass.out.at<float>(y, x, c) = pass.levels[256 * c + result]);
  } else if (count > 1) {
    double sum = result * taps[2];
    for (int k = 1; k < count; ++k) sum += tap(k) * taps[2 + k];
    if constexpr (kWhole<T>) {
      result = T(nearest_whole(sum));
    } else {
      result = T(sum);
    }
  }
  pass.out.at<T>(y, x, c) = result;
}

GPC_KERNEL resample(const int* firsts, int items, const Pass* passes) {
  const Share share = find_share(firsts, items, int(blockIdx.x));
  const Pass& pass = passes[share.item];
  const i64 index = i64(share.index) * kThreads + thread(), pixel = index / pass.channels;
  const int y = int(pixel / pass.width), x = int(pixel % pass.width),
            c = int(index % pass.channels);
  if (y >= pass.height) return;
  if (pass.type == kResampledU8) return make_sample<u8>(pass, y, x, c);
  if (pass.type == kResampledU16) return make_sample<u16>(pass, y, x, c);
  if (pass.type == kResampledI16) return make_sample<i16>(pass, y, x, c);
  if (pass.type == kResampledF32) return make_sample<float>(pass, y, x, c);
  make_sample<double>(pass, y, x, c);
}
