// JPEG coefficients to pixels, a row at a time, with libjpeg's upsampling and colour rounding.
// Samples are held less 128.
#include "jpeg/dct.hpp"
#include "jpeg/frame.hpp"
#include "simd/rows.hpp"

namespace gpc {
namespace {

// One component at the picture's size. Rows of blocks are transformed as they are first needed.
class Plane {
 public:
  Plane(const Frame& frame, const Component& part, const u16* table)
      : frame_(frame),
        part_(part),
        samples_(16, part.block_columns * 8),
        work_(2, frame.width + kWords),
        smooth_(smoothing_of(frame, part)) {
    for (size_t u = 0; u < 8; ++u) table_[u] = load_for_each_block(table + 8 * u);
  }

  const i16* row(int y) {
    const int near_y = y * part_.down / frame_.most_down, width = part_.width;
    const i16* near = samples(near_y);
    i16 *sums = work_[0], *out = work_[1];
    if (!smooth_.across && !smooth_.down) {
      if (part_.across == frame_.most_across) return near;
      for (int x = 0; x < frame_.width; ++x) out[x] = near[x * part_.across / frame_.most_across];
      return out;
    }
    const i16* far =
        smooth_.down ? samples(std::clamp(near_y + y % 2 * 2 - 1, 0, part_.height - 1)) : near;
    for (int x = 0; x < width; x += kWords)
      store(sums + x, triangle(load(near + x), load(far + x)));
    if (!smooth_.across) {
      for (int x = 0; x < width; x += kWords)
        store(out + x, (load(sums + x) + splat(i16(vertical_bias(y)))) >> 2);
      return out;
    }
    sums[-1] = sums[0], sums[width] = sums[width - 1];
    const i16 even_bias = i16(horizontal_bias(smooth_.down, 0)),
              odd_bias = i16(horizontal_bias(smooth_.down, 1));
    for (int x = 0; x < width; x += kWords) {
      const I16 centre = load(sums + x);
      store_pairs(out + 2 * x, (triangle(centre, load(sums + x - 1)) + even_bias) >> 4,
                  (triangle(centre, load(sums + x + 1)) + odd_bias) >> 4);
    }
    return out;
  }

 private:
  const i16* samples(int y) {
    const int block_row = y / 8, slot = smooth_.down ? block_row % 2 : 0;
    if (std::exchange(held_[slot], block_row) != block_row)
      transform(part_.block(block_row, 0), samples_[8 * slot]);
    return samples_[8 * slot + y % 8];
  }

  void transform(const i16* in, i16* out) const {
    const size_t pitch = samples_.pitch();
    for (int b = 0, blocks = ceil_div(part_.width, 8); b < blocks; b += kPieces) {
      Block block;
#pragma GCC unroll 8
      for (size_t u = 0; u < 8; ++u)
        block[u] = I16(load_spaced(in + 64 * b + 8 * u, 128, blocks - b)) * table_[u];
      block = inverse_dct(block);
#pragma GCC unroll 8
      for (size_t i = 0; i < 8; ++i) store(out + i * pitch + 8 * b, clamped(block[i], -128, 127));
    }
  }

  const Frame& frame_;
  const Component& part_;
  Block table_;
  Rows<i16> samples_, work_;
  int held_[2] = {-1, -1};
  Smoothing smooth_;
};

using Pixels = std::array<I16, 3>;

// Halved to 15 bits, the weights round exactly as before, for every Cb and Cr.
GPC_INLINE Pixels from_ycbcr(I16 y, I16 cb, I16 cr) {
  const auto green = [](I16 pairs) GPC_LAMBDA {
    return (weigh(pairs, kGreenCb / 2, kGreenCr / 2) + 16384) >> 15;
  };
  return {y + cr + fraction_of(cr, i16((kRedCr - 65535) / 2)),
          y + pack_clamped(green(unpack<0>(cb, cr)), green(unpack<1>(cb, cr))),
          y + cb + fraction_of(cb, i16((kBlueCb - 65535) / 2))};
}

template <JpegColour Colour>
GPC_INLINE Pixels to_rgb(const i16* const* rows, int x) {
  const I16 a = load(rows[0] + x) + 128, b = load(rows[1] + x), c = load(rows[2] + x);
  constexpr bool kRotated = Colour == JpegColour::kYCbCr || Colour == JpegColour::kYcck;
  Pixels v = kRotated ? from_ycbcr(a, b, c) : Pixels{a, b + 128, c + 128};
  if constexpr (Colour >= JpegColour::kCmyk) {
    for (I16& level : v)
      level = I16(under_ink(U16(kRotated ? clamped(level, 0, 255) : 255 - level),
                            U16(load(rows[3] + x) + 128)));
  }
  return v;
}

template <JpegColour Colour>
void write_rgb(std::array<const i16*, kMaxComponents> rows, int width, u8* out) {
  int x = 0;
  for (; x + kWords <= width; x += kWords) {
    const Pixels v = to_rgb<Colour>(rows.data(), x);
    store_rgb(out + 3 * x, v[0], v[1], v[2]);
  }
  if (x == width) return;
  u8 tail[3 * kWords];
  const Pixels v = to_rgb<Colour>(rows.data(), x);
  store_rgb(tail, v[0], v[1], v[2]);
  std::copy_n(tail, 3 * (width - x), out + 3 * x);
}

}  // namespace

void jpeg_inverse(const Frame& frame, const u16* tables, JpegColour colour, RowRange rows,
                  const Picture& picture) {
  using enum JpegColour;
  constexpr std::array kWriters{write_rgb<kPlain>, write_rgb<kYCbCr>, write_rgb<kCmyk>,
                                write_rgb<kYcck>};
  const size_t count = size_t(frame.count);
  std::vector<Plane> planes;
  planes.reserve(count);
  for (size_t c = 0; c < count; ++c)
    planes.emplace_back(frame, frame.components[c], tables + 64 * c);
  for (int y = rows.begin; y < rows.end; ++y) {
    std::array<const i16*, kMaxComponents> lines{};
    for (size_t c = 0; c < count; ++c) lines[c] = planes[c].row(y);
    u8* __restrict out = picture.row<u8>(y);
    if (count >= 3) {
      kWriters[size_t(colour)](lines, frame.width, out);
    } else {
      with_count(frame.count, [&](auto n) {
        for_samples<n()>(0, size_t(frame.width), count,
                         [=](size_t i, size_t c, size_t x)
                             GPC_LAMBDA { out[i] = u8(lines[c][x] + 128); });
      });
    }
  }
}

}  // namespace gpc
