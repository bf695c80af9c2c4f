// Resizes a picture into a place in a batch, as Pillow does, with any strides at either end.
#pragma once

#include "resize/taps.hpp"
#include "shared/resampling.hpp"

namespace gpc {

struct Strided {
  u8* data;
  int height, width, channels;
  ResampledType type;
  std::ptrdiff_t down, across, deep;  // In bytes.

  u8* at(int y, int x = 0) const { return data + y * down + x * across; }
  size_t sample_bytes() const { return "\1\2\2\4\10"[type]; }
};

// Where a picture goes. One channel may become three, three or four one of brightness, and a last
// channel of opacity may be dropped.
struct Target {
  Strided out;
  bool flip = false;
  ResizeFilter filter = ResizeFilter::kBilinear;
  const float* levels = nullptr;  // For each channel, the 256 floats that stand for 8-bit samples.

  bool takes(int channels, ResampledType type) const {
    return (channels == out.channels || (channels <= 4 && out.channels % 2 && out.channels <= 3)) &&
           (levels ? type == kResampledU8 && out.type == kResampledF32 : type == out.type);
  }
};

// So many bytes can be read after the rows of a `padded` picture.
constexpr size_t kResamplePadding = 64;
void resample(const Strided& in, bool padded, const Target& target);

}  // namespace gpc
