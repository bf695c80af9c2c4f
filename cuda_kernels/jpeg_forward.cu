// Pixels to JPEG coefficients: colour, chroma averaging, T * X * T' and quantisation in one pass.
// A thread block takes 64 x 16 pixels, and needs no border. See native/jpeg/forward.cpp.
#include "jpeg.cuh"

constexpr int kWidth = 64, kHeight = 16;

GPC_KERNEL jpeg_forward(const int* firsts, int items, const Frame* frames) {
  __shared__ int planes[3][kHeight][kWidth + 1];
  __shared__ SharedBlock blocks[kBlocksAtOnce];
  const Share share = find_share(firsts, items, blockIdx.x);
  const Frame& frame = frames[share.item];
  const Picture picture = frame.picture;
  const int tiles_across = ceil_div(picture.width, kWidth);
  const int top = share.index / tiles_across * kHeight, left = share.index % tiles_across * kWidth;

  const int row = thread() / 16, column = thread() % 16 * 4;
  const Quad quad = load_quad(picture, smaller(top + row, picture.height - 1), left + column, 0,
                              [&](int x) { return smaller(x, picture.width - 1); });
#pragma unroll
  for (int i = 0; i < 4; ++i) {
    const int g = int(quad.at[i][1]), r = int(quad.at[i][0]) - g, b = int(quad.at[i][2]) - g;
    planes[0][row][column + i] =
        g - 128 + (frame.count == 1 ? r : (kYRed * r + kYBlue * b + kYBias) >> 16);
    planes[1][row][column + i] = (kCbRed * r + kCbBlue * b + kChromaBias) >> 16;
    planes[2][row][column + i] = (kCrRed * r + kCrBlue * b + kChromaBias) >> 16;
  }
  __syncthreads();

  // The tile's blocks are numbered through luma and then each chroma. A warp has four, or none.
  const int luma_blocks = kWidth * kHeight / 64,
            chroma_blocks = luma_blocks / (frame.most_across * frame.most_down);
  const int own = thread() % 8;
  for (int n = thread() / 8; n < luma_blocks + (frame.count - 1) * chroma_blocks;
       n += kBlocksAtOnce) {
    const int c = n < luma_blocks ? 0 : 1 + (n - luma_blocks) / chroma_blocks;
    const Component& part = frame.components[c];
    const int across = c ? frame.most_across : 1, down = c ? frame.most_down : 1;
    const int index = c ? n % chroma_blocks : n, per_row = kWidth / 8 / across;
    const int block_row = top / down / 8 + index / per_row,
              block_column = left / across / 8 + index % per_row;
    const int y = smaller(8 * block_row + own, part.height - 1) * down - top;
    int v[8];
#pragma unroll
    for (int i = 0; i < 8; ++i) {
      v[i] = downsampling_bias(across, down, i);
      const int x = (index % per_row * 8 + i) * across;
#pragma unroll 1
      for (int k = 0; k < across * down; ++k) v[i] += planes[c][y + k / across][x + k % across];
      v[i] >>= 31 - __clz(across * down);
    }
    dct_pass<false, kFirstShift>(v);
    transpose(blocks[thread() / 8], v);
    dct_pass<false, kForwardShift>(v);
    transpose(blocks[thread() / 8], v);
    CoefficientRow out;
#pragma unroll
    for (int i = 0; i < 8; ++i) {
      const int step = part.table[8 * own + i], magnitude = (abs(v[i]) + 4 * step) / (8 * step);
      out.at[i] = i16(v[i] < 0 ? -magnitude : magnitude);
    }
    if (8 * block_row < part.height && 8 * block_column < part.width)
      reinterpret_cast<CoefficientRow*>(part.block(block_row, block_column))[own] = out;
  }
}
