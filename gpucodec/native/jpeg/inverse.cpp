// JPEG coefficients to pixels, a row at a time, with libjpeg's upsampling and colour rounding.
// Samples are held less 128.
#include <optional>

#include "jpeg/dct.hpp"
#include "jpeg/frame.hpp"
#include "simd/rows.hpp"

namespace gpc {
namespace {

// One component at the picture's size. Rows of blocks are transformed as they are first needed.
class Plane {
 public:
  Plane(const JpegPicture& source, int component)
      : frame_(source.frame),
        part_(frame_.components[size_t(component)]),
        bands_(source.bands),
        first_band_(64 * component),
        steps_(source.tables + 64 * component),
        samples_(16, round_up(ceil_div(part_.width, 8), bands_ ? kWords : 1) * 8),
        work_(3, frame_.width + kWords),
        smooth_(smoothing_of(frame_, part_)) {
    for (size_t u = 0; u < 8; ++u) table_[u] = load_for_each_block(steps_ + 8 * u);
  }

  // It lasts until the next even row is asked for.
  i16* row(int y) {
    const int near_y = y * part_.down / frame_.most_down, width = part_.width;
    i16* near = samples(near_y);
    i16 *sums = work_[0], *out = work_[1 + y % 2];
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
  i16* samples(int y) {
    const int block_row = y / 8, slot = smooth_.down ? block_row % 2 : 0;
    if (std::exchange(held_[slot], block_row) != block_row)
      bands_ ? transform_bands(block_row, samples_[8 * slot])
             : transform(part_.block(block_row, 0), samples_[8 * slot]);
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

  // Here a lane is a block, so only the samples are transposed, and empty columns are passed over.
  void transform_bands(int block_row, i16* out) const {
    const i16* rows[64];
    for (size_t k = 0; k < 64; ++k) {
      const Band& band = (*bands_)[first_band_ + int(k)];
      rows[kZigzag[k]] = bands_->row<i16>(band, block_row) + frame_.first_mcu_column * part_.across;
    }
    const size_t pitch = samples_.pitch();
    for (int b = 0, blocks = ceil_div(part_.width, 8); b < blocks; b += kWords) {
      Block across[8];
      for (size_t v = 0; v < 8; ++v) {
        Block down;
        I16 present{};
#pragma GCC unroll 8
        for (size_t u = 0; u < 8; ++u)
          present |= down[u] = load(rows[8 * u + v] + b) * i16(steps_[8 * u + v]);
        if (any(present)) down = inverse_pass<kFirstShift>(down);
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; ++i) across[i][v] = down[i];
      }
      for (size_t i = 0; i < 8; ++i) {
        const Block line = transpose(inverse_pass<kInverseShift>(across[i]));
#pragma GCC unroll 8
        for (size_t j = 0; j < 8; ++j)
          store_spaced(out + i * pitch + 8 * (size_t(b) + j), 128, clamped(line[j], -128, 127));
      }
    }
  }

  const Frame& frame_;
  const Component& part_;
  const Bands* bands_;
  int first_band_;
  const u16* steps_;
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

using Lines = std::array<const i16*, kMaxComponents>;

template <class Make>
GPC_INLINE void write_pixels(int width, u8* out, Make make) {
  int x = 0;
  for (; x + kWords <= width; x += kWords) {
    const Pixels v = make(x);
    store_rgb(out + 3 * x, v[0], v[1], v[2]);
  }
  if (x == width) return;
  u8 tail[3 * kWords];
  const Pixels v = make(x);
  store_rgb(tail, v[0], v[1], v[2]);
  std::copy_n(tail, 3 * (width - x), out + 3 * x);
}

template <JpegColour Colour>
void write_rgb(Lines lines, int width, u8* out) {
  write_pixels(width, out, [&](int x) GPC_LAMBDA { return to_rgb<Colour>(lines.data(), x); });
}

// The lines must have an even number of samples.
template <JpegColour Colour>
void write_halved_rgb(Lines top, Lines bottom, int width, u8* out) {
  write_pixels(width, out, [&](int x) GPC_LAMBDA {
    const auto sums = [&](const Lines& lines) GPC_LAMBDA {
      const Pixels a = to_rgb<Colour>(lines.data(), 2 * x),
                   b = to_rgb<Colour>(lines.data(), 2 * x + kWords);
      return Pixels{pair_sums(a[0], b[0]), pair_sums(a[1], b[1]), pair_sums(a[2], b[2])};
    };
    const Pixels a = sums(top), b = sums(bottom);
    const auto mean = [&](size_t c)
                          GPC_LAMBDA { return in_order(fraction_of(a[c] + b[c], i16(8192))); };
    return Pixels{mean(0), mean(1), mean(2)};
  });
}

}  // namespace

void jpeg_inverse(const JpegPicture& source, bool halved, RowRange rows, const Picture& picture) {
  using enum JpegColour;
  constexpr std::array kWriters{write_rgb<kPlain>, write_rgb<kYCbCr>, write_rgb<kCmyk>,
                                write_rgb<kYcck>};
  constexpr std::array kHalvers{write_halved_rgb<kPlain>, write_halved_rgb<kYCbCr>,
                                write_halved_rgb<kCmyk>, write_halved_rgb<kYcck>};
  const Frame& frame = source.frame;
  const size_t count = size_t(frame.count), colour = size_t(source.colour);
  std::optional<Plane> planes[kMaxComponents];
  for (size_t c = 0; c < count; ++c) planes[c].emplace(source, int(c));
  const auto lines_of = [&](int y) {
    Lines lines{};
    for (size_t c = 0; c < count; ++c) {
      i16* line = planes[c]->row(y);
      if (halved && frame.width % 2) line[frame.width] = line[frame.width - 1];
      lines[c] = line;
    }
    return lines;
  };
  for (int y = rows.begin; y < rows.end; ++y) {
    const Lines top = lines_of(y << halved);
    const Lines bottom = halved && 2 * y + 1 < frame.height ? lines_of(2 * y + 1) : top;
    u8* __restrict out = picture.row<u8>(y - rows.begin);
    if (count >= 3) {
      halved ? kHalvers[colour](top, bottom, picture.width, out)
             : kWriters[colour](top, picture.width, out);
      continue;
    }
    with_count(frame.count, [&](auto n) {
      const auto each = [&](auto sample) GPC_LAMBDA {
        for_samples<n()>(0, size_t(picture.width), count,
                         [=](size_t i, size_t c, size_t x)
                             GPC_LAMBDA { out[i] = u8(sample(c, x) + 128); });
      };
      if (!halved) return each([=](size_t c, size_t x) GPC_LAMBDA { return top[c][x]; });
      each([=](size_t c, size_t x) GPC_LAMBDA {
        return i16(top[c][2 * x] + top[c][2 * x + 1] + bottom[c][2 * x] + bottom[c][2 * x + 1] +
                   2) >>
               2;
      });
    });
  }
}

}  // namespace gpc
