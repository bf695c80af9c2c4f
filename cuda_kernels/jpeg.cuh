// A JPEG frame on the device, and the passes of its DCT.
//
// Eight threads share an 8 x 8 block, a row or a column each. In shared memory a block's rows are
// nine words apart and blocks 72, so that a warp meets no bank twice in either direction.
#pragma once

#include "picture.cuh"
#include "shared/jpeg.hpp"

constexpr int kBlocksAtOnce = kThreads / 8;

// See native/jpeg/frame.hpp.
struct Component {
  i16* coefficients;
  int across, down, height, width, block_rows, block_columns;
  u16 table[64];

  GPC_DEVICE i16* block(int row, int column) const {
    return coefficients + (i64(row) * block_columns + column) * 64;
  }
};

struct Frame {
  Picture picture;
  int count;
  JpegColour colour;
  int most_across, most_down;
  Component components[kMaxComponents];
};

// A row of coefficients moves as one 16-byte word.
struct alignas(16) CoefficientRow {
  i16 at[8];
};

using SharedBlock = int[8][9];

// v = r(T * v, Shift), or r(T' * v, Shift), clamped to 16 bits.
template <bool Inverse, int Shift>
GPC_DEVICE void dct_pass(int (&v)[8]) {
  int sums[8];
#pragma unroll
  for (int i = 0; i < 8; ++i) {
    sums[i] = 1 << (Shift - 1);
#pragma unroll
    for (int j = 0; j < 8; ++j)
      sums[i] = wrapping_sum(sums[i], (Inverse ? dct(j, i) : dct(i, j)) * v[j]);
  }
#pragma unroll
  for (int i = 0; i < 8; ++i) v[i] = saturated(sums[i] >> Shift);
}

// Each of a block's eight threads gives a row and takes a column. They are in one warp.
GPC_DEVICE void transpose(SharedBlock& block, int (&v)[8]) {
  const int own = thread() % 8;
#pragma unroll
  for (int i = 0; i < 8; ++i) block[own][i] = v[i];
  __syncwarp();
#pragma unroll
  for (int i = 0; i < 8; ++i) v[i] = block[i][own];
  __syncwarp();
}
