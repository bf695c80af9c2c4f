// A JPEG frame on the device, and the integer DCT of native/jpeg/dct.hpp.
//
// Eight threads share an 8 x 8 block, a row or a column each. In shared memory a block's rows are
// nine words apart and blocks 72, so that a warp meets no bank twice in either direction.
#pragma once

#include "picture.cuh"

constexpr int kMaxComponents = 4;
constexpr int kBlocksAtOnce = kThreads / 8;
enum JpegColour { kPlain, kYCbCr, kCmyk, kYcck };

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
  int count, colour, most_across, most_down;
  Component components[kMaxComponents];
};

// A row of coefficients moves as one 16-byte word.
struct alignas(16) CoefficientRow {
  i16 at[8];
};

using SharedBlock = int[8][9];

GPC_DEVICE constexpr int dct(int u, int i) {
  constexpr int kLeftHalf[8][4] = {{8192, 8192, 8192, 8192},     {11363, 9633, 6437, 2260},
                                   {10703, 4433, -4433, -10703}, {9633, -2259, -11362, -6436},
                                   {8192, -8192, -8192, 8192},   {6437, -11362, 2261, 9633},
                                   {4433, -10704, 10704, -4433}, {2260, -6436, 9633, -11363}};
  return i < 4 ? kLeftHalf[u][i] : u % 2 ? -kLeftHalf[u][7 - i] : kLeftHalf[u][7 - i];
}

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
