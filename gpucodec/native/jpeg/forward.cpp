// Pixels to JPEG coefficients, a row of MCUs at a time, with libjpeg's rounding and edges.
//
// The last column is repeated before chroma is averaged; the last row is repeated after.
#include "common/recent.hpp"
#include "jpeg/dct.hpp"
#include "jpeg/frame.hpp"
#include "simd/rows.hpp"

namespace gpc {
namespace {

// c = sign(Y) * ((|Y| + 4Q) / 8Q), by two exact multiplications.
class Quantiser {
 public:
  explicit Quantiser(const u16* table) {
    u16 half[64], reciprocal[64], scale[64];
    for (int i = 0; i < 64; ++i) {
      require(table[i] >= 1 && table[i] <= 255, "steps must be from 1 to 255");
      const u32 step = 8 * table[i], bits = u32(std::bit_width(step - 1));
      half[i] = u16(step / 2);
      reciprocal[i] = u16(ceil_div(1u << (15 + bits), step));
      scale[i] = u16(1 << (17 - bits));
    }
    for (size_t u = 0; u < 8; ++u) {
      half_[u] = load_for_each_block(half + 8 * u);
      reciprocal_[u] = load_for_each_block(reciprocal + 8 * u);
      scale_[u] = load_for_each_block(scale + 8 * u);
    }
  }
  GPC_INLINE I16 operator()(I16 y, size_t u) const {
    return with_sign(high_product(high_product(vabs(y) + half_[u], reciprocal_[u]), scale_[u]), y);
  }

 private:
  Block half_, reciprocal_, scale_;
};

// Y, Cb and Cr, less 128. The weights are negated, since 32768 does not fit 16 bits.
GPC_INLINE void convert_pixels(const u8* in, i16* y, i16* cb, i16* cr) {
  const auto [r, g, b] = load_rgb(in);
  const I16 low = unpack<0>(g - r, g - b), high = unpack<1>(g - r, g - b);
  const auto mix = [&](i16 red, i16 blue, i32 bias) GPC_LAMBDA {
    return pack_clamped((weigh(low, red, blue) + bias) >> 16,
                        (weigh(high, red, blue) + bias) >> 16);
  };
  store(y, mix(-kYRed, -kYBlue, kYBias - (128 << 16)) + g);
  store(cb, mix(-kCbRed, -kCbBlue, kChromaBias));
  store(cr, mix(-kCrRed, -kCrBlue, kChromaBias));
}

void convert_row(const Picture& picture, int y, int padded_width, std::array<i16*, 3> out) {
  const u8* in = picture.row<u8>(y);
  const int width = picture.width;
  if (picture.channels == 1) {
    for (int x = 0; x < width; ++x) out[0][x] = i16(in[x] - 128);
  } else {
    for (int x = 0; x < width; x += kWords) {
      u8 tail[3 * kWords];
      const u8* pixels = in + 3 * x;
      if (x + kWords > width)
        pixels = static_cast<u8*>(std::memcpy(tail, pixels, 3 * size_t(width - x)));
      convert_pixels(pixels, out[0] + x, out[1] + x, out[2] + x);
    }
  }
  for (size_t c = 0; c < size_t(picture.channels); ++c)
    std::fill(out[c] + width, out[c] + padded_width, out[c][width - 1]);
}

// Averages `across` x `down` samples.
void downsample(const i16* top, const i16* bottom, int across, int down, int width, i16* out) {
  const int shift = std::countr_zero(u32(across * down));
  if (across != 2) {
    for (int x = 0; x < width; ++x) {
      int sum = downsampling_bias(across, down, x);
      for (int i = x * across; i < (x + 1) * across; ++i)
        sum += top[i] + (down == 2 ? bottom[i] : 0);
      out[x] = i16(sum >> shift);
    }
    return;
  }
  const I16 bias = tabulate<I16>([&](int x) { return downsampling_bias(2, down, x); });
  for (int x = 0; x < width; x += kWords) {
    const auto sums = [&](const i16* row) GPC_LAMBDA {
      const auto [even, odd] = load_pairs(row + 2 * x);
      return even + odd;
    };
    store(out + x, (sums(top) + (down == 2 ? sums(bottom) : I16{}) + bias) >> shift);
  }
}

void transform_blocks(const i16* samples, size_t pitch, int blocks, const Quantiser& quantise,
                      i16* out) {
  for (int b = 0; b < blocks; b += kPieces, samples += kWords, out += 64 * kPieces) {
    Block block;
#pragma GCC unroll 8
    for (size_t i = 0; i < 8; ++i) block[i] = load(samples + i * pitch);
    block = forward_dct(block);
#pragma GCC unroll 8
    for (size_t u = 0; u < 8; ++u)
      store_spaced(out + 8 * u, 128, quantise(block[u], u), blocks - b);
  }
}

}  // namespace

void jpeg_forward(const Picture& picture, const u16* tables, RowRange rows, const Frame& frame) {
  const int across = frame.most_across, down = frame.most_down;
  const int padded_width = frame.mcu_columns * across * 8;
  thread_local Recent<u16, Quantiser, 4> recent;
  std::array<std::shared_ptr<const Quantiser>, kMaxComponents> quantisers;
  for (size_t c = 0; c < size_t(frame.count); ++c) {
    const u16* own = tables + 64 * c;
    quantisers[c] = recent.find({own, 64}, [&] { return std::make_shared<Quantiser>(own); });
  }
  const Rows<i16> luma(8, padded_width), full(4, padded_width), chroma(16, padded_width / across);
  const auto flush = [&](size_t c, const i16* samples, size_t pitch, int y) {
    const Component& part = frame.components[c];
    if (y % 8 != 7 || y - 7 >= part.height) return;
    transform_blocks(samples, pitch, ceil_div(part.width, 8), *quantisers[c], part.block(y / 8, 0));
  };
  for (int y = rows.begin; y < round_up(rows.end, 8 * down); ++y) {
    const int line = y / down % 8;
    const auto chroma_row = [&](int c) {
      return across * down == 1 ? chroma[8 * c + line] : full[2 * c + y % down];
    };
    convert_row(picture, std::min(y, frame.height - 1), padded_width,
                {luma[y % 8], chroma_row(0), chroma_row(1)});
    flush(0, luma[0], luma.pitch(), y);
    for (int c = 0; c < frame.count - 1 && y % down == down - 1; ++c) {
      i16* out = chroma[8 * c + line];
      if (y / down >= frame.components[1].height) {
        std::copy_n(chroma[8 * c + line - 1], padded_width / across, out);
      } else if (across * down > 1) {
        downsample(full[2 * c], full[2 * c + 1], across, down, padded_width / across, out);
      }
      flush(size_t(c + 1), chroma[8 * c], chroma.pitch(), y / down);
    }
  }
}

}  // namespace gpc
