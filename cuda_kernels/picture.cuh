// A C-contiguous image of any sample type. Eight-bit RGB moves as whole aligned words.
#pragma once

#include "common.cuh"
#include "shared/bands.hpp"

enum SampleType { kU8, kU16, kI16, kF32 };

struct Picture {
  u8* data;
  int height, width, channels, type;

  GPC_DEVICE i64 index(int y, int x) const { return (i64(y) * width + x) * channels; }
  GPC_DEVICE bool is_rgb() const { return type == kU8 && channels == 3; }

  // Every sample type is exact as a float.
  GPC_DEVICE float get(i64 i) const {
    if (type == kU8) return data[i];
    if (type == kU16) return reinterpret_cast<const u16*>(data)[i];
    if (type == kI16) return reinterpret_cast<const i16*>(data)[i];
    return reinterpret_cast<const float*>(data)[i];
  }
  // `value` must be in range, and whole unless the type is float.
  GPC_DEVICE void set(i64 i, float value) const {
    if (type == kU8) {
      data[i] = u8(value);
    } else if (type == kF32) {
      reinterpret_cast<float*>(data)[i] = value;
    } else {
      reinterpret_cast<u16*>(data)[i] = u16(int(value));
    }
  }
};

// One group's channels of four neighbouring pixels.
struct Quad {
  float at[4][kGroup];

  GPC_DEVICE void shift() {
#pragma unroll
    for (int i = 0; i < 3 * kGroup; ++i)
      at[i / kGroup][i % kGroup] = at[i / kGroup + 1][i % kGroup];
  }
};

// Columns x to x + 3 of row y. Those outside the picture come from column(x).
template <class Column>
GPC_DEVICE Quad load_quad(const Picture& picture, int y, int x, int first_channel, Column column) {
  Quad quad = {};
  // The words may reach three bytes to either side, so there must be a pixel there.
  if (picture.is_rgb() && x > 0 && x + 4 < picture.width) {
    const u8* start = picture.data + picture.index(y, x);
    const u32 skew = u32(reinterpret_cast<u64>(start) % 4);
    const u32* words = reinterpret_cast<const u32*>(start - skew);
    const u32 loaded[4] = {words[0], words[1], words[2], skew ? words[3] : 0};
#pragma unroll
    for (int i = 0; i < 12; ++i) {
      quad.at[i / 3][i % 3] =
          float(__funnelshift_r(loaded[i / 4], loaded[i / 4 + 1], 8 * skew) >> 8 * (i % 4) & 255);
    }
    return quad;
  }
// The pixels shift through the quad, so that the loop need not be unrolled to stay in registers.
#pragma unroll 1
  for (int i = 0; i < 4; ++i) {
    const i64 start = picture.index(y, column(x + i)) + first_channel;
    quad.shift();
#pragma unroll
    for (int c = 0; c < kGroup; ++c) {
      if (first_channel + c < picture.channels) quad.at[3][c] = picture.get(start + c);
    }
  }
  return quad;
}

// Writes those of the pixels that are inside the picture.
GPC_DEVICE void store_quad(const Picture& picture, int y, int x, int first_channel, Quad quad) {
  if (y >= picture.height || x >= picture.width) return;
  const i64 start = picture.index(y, x) + first_channel;
  if (picture.is_rgb() && x + 4 <= picture.width &&
      reinterpret_cast<u64>(picture.data + start) % 4 == 0) {
    u32 words[3] = {};
#pragma unroll
    for (int i = 0; i < 12; ++i) words[i / 4] |= u32(quad.at[i / 3][i % 3]) << 8 * (i % 4);
#pragma unroll
    for (int i = 0; i < 3; ++i) reinterpret_cast<u32*>(picture.data + start)[i] = words[i];
    return;
  }
#pragma unroll 1
  for (int i = 0; i < 4 && x + i < picture.width; ++i, quad.shift()) {
#pragma unroll
    for (int c = 0; c < kGroup; ++c) {
      if (first_channel + c < picture.channels)
        picture.set(start + i * picture.channels + c, quad.at[0][c]);
    }
  }
}
