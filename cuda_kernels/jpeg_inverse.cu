// JPEG coefficients to pixels: dequantisation, T' * Y * T, upsampling and colour in one pass.
// A thread block makes 64 x 32 pixels. With the border of one sample that smooth upsampling needs,
// that is at most 32 blocks of any component. See native/jpeg/inverse.cpp.
#include "jpeg.cuh"

constexpr int kWidth = 64, kHeight = 32;

// One component's samples around the tile, less 128.
class Plane {
 public:
  GPC_DEVICE Plane(const Frame& frame, const Component& part, int top, int left,
                   SharedBlock* blocks)
      : frame_(frame), part_(part), blocks_(blocks), smooth_(smoothing_of(frame, part)) {
    first_row_ = larger(row_of(top) - smooth_.down, 0) / 8;
    first_column_ = larger(column_of(left) - smooth_.across, 0) / 8;
    columns_ = smaller(column_of(left + kWidth - 1) + smooth_.across, part.width - 1) / 8 -
               first_column_ + 1;
  }

  GPC_DEVICE void transform() const {
    const int n = thread() / 8, own = thread() % 8;
    const int row = smaller(first_row_ + n / columns_, (part_.height - 1) / 8);
    const CoefficientRow in = reinterpret_cast<const CoefficientRow*>(
        part_.block(row, first_column_ + n % columns_))[own];
    int v[8];
#pragma unroll
    for (int i = 0; i < 8; ++i) v[i] = i16(in.at[i] * i16(part_.table[8 * own + i]));
    transpose(blocks_[n], v);
    dct_pass<true, kFirstShift>(v);
    transpose(blocks_[n], v);
    dct_pass<true, kInverseShift>(v);
#pragma unroll
    for (int i = 0; i < 8; ++i) blocks_[n][own][i] = clamped(v[i], -128, 127);
  }

  // At a pixel inside the picture.
  GPC_DEVICE int upsampled(int y, int x) const {
    const int near_y = row_of(y), near_x = column_of(x);
    const int far_y = smooth_.down ? clamped(near_y + y % 2 * 2 - 1, 0, part_.height - 1) : near_y;
    const auto column = [&](int at) { return triangle(sample(near_y, at), sample(far_y, at)); };
    if (!smooth_.across)
      return smooth_.down ? (column(near_x) + vertical_bias(y)) >> 2 : sample(near_y, near_x);
    const int far = column(clamped(near_x + x % 2 * 2 - 1, 0, part_.width - 1));
    return (triangle(column(near_x), far) + horizontal_bias(smooth_.down, x)) >> 4;
  }

 private:
  GPC_DEVICE int row_of(int y) const { return y * part_.down / frame_.most_down; }
  GPC_DEVICE int column_of(int x) const { return x * part_.across / frame_.most_across; }
  GPC_DEVICE int sample(int y, int x) const {
    return blocks_[(y / 8 - first_row_) * columns_ + x / 8 - first_column_][y % 8][x % 8];
  }

  const Frame& frame_;
  const Component& part_;
  SharedBlock* blocks_;
  Smoothing smooth_;
  int first_row_, first_column_, columns_;
};

GPC_DEVICE void to_rgb(JpegColour colour, u32 bytes, float (&pixel)[kGroup]) {
  const int v[kMaxComponents] = {int(bytes << 24) >> 24, int(bytes << 16) >> 24,
                                 int(bytes << 8) >> 24, int(bytes) >> 24};
  const bool rotated = colour == JpegColour::kYCbCr || colour == JpegColour::kYcck;
  const int rgb[3] = {rotated ? v[0] + ((kRedCr * v[2] + 32768) >> 16) : v[0],
                      rotated ? v[0] + ((kGreenCb * v[1] + kGreenCr * v[2] + 32768) >> 16) : v[1],
                      rotated ? v[0] + ((kBlueCb * v[1] + 32768) >> 16) : v[2]};
#pragma unroll
  for (int c = 0; c < 3; ++c) {
    const int level = clamped(rgb[c] + 128, 0, 255), white = v[3] + 128;
    pixel[c] = float(colour >= JpegColour::kCmyk ? under_ink(rotated ? level : 255 - level, white)
                                                 : level);
  }
}

GPC_KERNEL jpeg_inverse(const int* firsts, int items, const Frame* frames) {
  __shared__ SharedBlock blocks[kBlocksAtOnce];
  // Each thread's four neighbours in each of two rows: a signed byte for each component.
  __shared__ u32 samples[8][kThreads];
  const Share share = find_share(firsts, items, blockIdx.x);
  const Frame& frame = frames[share.item];
  const Picture picture = frame.picture;
  const int tiles_across = ceil_div(picture.width, kWidth);
  const int top = share.index / tiles_across * kHeight, left = share.index % tiles_across * kWidth;
  const int y = top + thread() / 16 * 2, x = left + thread() % 16 * 4;

#pragma unroll 1
  for (int c = 0; c < frame.count; ++c) {
    const Plane plane(frame, frame.components[c], top, left, blocks);
    plane.transform();
    __syncthreads();
#pragma unroll 1
    for (int i = 0; i < 8; ++i) {
      const int sample = plane.upsampled(smaller(y + i / 4, picture.height - 1),
                                         smaller(x + i % 4, picture.width - 1));
      samples[i][thread()] = (c ? samples[i][thread()] : 0) | u32(sample & 255) << 8 * c;
    }
    __syncthreads();
  }
#pragma unroll
  for (int row = 0; row < 2; ++row) {
    Quad quad = {};
#pragma unroll
    for (int i = 0; i < 4; ++i) to_rgb(frame.colour, samples[4 * row + i][thread()], quad.at[i]);
    store_quad(picture, y + row, x, 0, quad);
  }
}
