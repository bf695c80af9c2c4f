// An image's quantised bands on the device. Mirrored by backends/cuda/records.py.
//
// A band is cut into blocks of 32 x 4, each stored as 128 consecutive values. `places` gives each
// block's position among them, or -1 for a block of zeros, which is neither written nor read.
#pragma once

#include "picture.cuh"

struct Band {
  int height, width;
  // Its first block as coded, and as the transform has it. They differ if it is predicted.
  int coded, plain;
  float step;
  int cell_shift;  // From its rows and columns to those of the cells, or -1 if it is not graded.

  GPC_DEVICE int block_columns() const { return ceil_div(width, kBlockWidth); }
  GPC_DEVICE int block(int first, int y, int x) const {
    return first + y / kBlockHeight * block_columns() + x / kBlockWidth;
  }
};

struct Image {
  Picture picture;  // The source, or the reduced result.
  void* values;
  int* places;
  const Band* bands;
  const BandRule* rules;
  const float* matrices;
  void* lows[2];     // The low bands between levels, by the level's parity: [channel][row][column].
  const u16* costs;  // Of each token in each context, in 1/256 bit.
  const u8* grades;  // These two are as in Transform.
  const float* graded;
  int height, width;  // Before reduction.
  int levels, reduce, wide, segment_units;
  float centre, low, high, error_scale;
  Rounding rounding;

  GPC_DEVICE int band(int level, int channel, int orientation) const {
    return band_index(picture.channels, levels, level, channel, orientation);
  }

  // The entry for a coefficient's cell, in a band that is graded.
  GPC_DEVICE float entry(int index, int cell_shift, int y, int x) const {
    const i64 cell = i64(y >> cell_shift) * reduced_size(width, kCellLevels) + (x >> cell_shift);
    return graded[index * kGrades + grades[cell]];
  }

  GPC_DEVICE int in_block(int place, int y, int x) const {
    const i64 i = i64(place) * kBlockSize + y % kBlockHeight * kBlockWidth + x % kBlockWidth;
    return wide ? static_cast<const int*>(values)[i] : static_cast<const i16*>(values)[i];
  }
  // Zero outside the band.
  GPC_DEVICE int get(const Band& band, int first, int y, int x) const {
    if (u32(y) >= u32(band.height) || u32(x) >= u32(band.width)) return 0;
    const int place = places[band.block(first, y, x)];
    return place < 0 ? 0 : in_block(place, y, x);
  }

  // A whole warp stores a block, each lane its column, if `kept` and it is not all zeros.
  GPC_DEVICE void put(int block, const int (&column)[kBlockHeight], bool kept = true) const {
    kept = __any_sync(kWholeWarp, column[0] | column[1] | column[2] | column[3]) && kept;
    if (lane() == 0) places[block] = kept ? block : -1;
    if (!kept) return;
#pragma unroll
    for (int y = 0; y < kBlockHeight; ++y) {
      const i64 i = i64(block) * kBlockSize + y * kBlockWidth + lane();
      if (wide) {
        static_cast<int*>(values)[i] = column[y];
      } else {
        static_cast<i16*>(values)[i] = i16(column[y]);
      }
    }
  }
};
