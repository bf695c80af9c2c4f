// One level of synthesis: dequantisation, lifting along and down, and colour, in one pass.
//
// A thread block makes 64 x 32 samples of each channel in a group, from 36 x 20 coefficients of
// each band. It writes them as the next low band or, at the last level, as pixels. Given
// `partials`, it compares the pixels with the picture instead. A level above the image's own
// stands for no lifting: the low band is the picture.
#include "filters.cuh"
#include "shared/quantisation.hpp"
#include "tile.cuh"

constexpr int kAcross = 32, kDown = 16;  // Coefficients.
constexpr int kColumns = kAcross + 2 * kHalo, kRows = kDown + 2 * kHalo;

// See dequantise in native/wavelet/inverse.cpp.
template <class Filter>
GPC_DEVICE typename Filter::Sample dequantise(const Image& image, int index, int y, int x) {
  const Band band = image.bands[index];
  if (y >= band.height || x >= band.width) return 0;
  const int place = image.places[band.block(band.plain, y, x)];
  if (place < 0) return 0;
  const int q = image.in_block(place, y, x);
  if constexpr (Filter::kSteps == 2) {
    return q;
  } else {
    const auto neighbours = [&](int dy, int dx) {
      if (q) return 0;
      const int sum = wrapping_sum(image.get(band, band.plain, y - dy, x - dx),
                                   image.get(band, band.plain, y + dy, x + dx));
      return fill_term(image.wide ? sum : int(i16(sum)));
    };
    const int across = image.rules[index].fill_across, down = image.rules[index].fill_down;
    if constexpr (sizeof(typename Filter::Stored) == 2) {
      const int step = whole_step(band.step);
      return i16(q * step + fixed_fill(across, step) * neighbours(0, 1) +
                 fixed_fill(down, step) * neighbours(1, 0));
    } else {
      return float(q) * band.step +
             float(across * neighbours(0, 1) + down * neighbours(1, 0)) * (band.step / kFillUnits);
    }
  }
}

// See row_error in native/wavelet/pixels.hpp.
GPC_DEVICE i64 squared_error(const Image& image, int y, int x, int group, const Quad& decoded) {
  const Picture picture = image.picture;
  if (y >= picture.height || x >= picture.width) return 0;
  const Quad original =
      load_quad(picture, y, x, group, [&](int at) { return smaller(at, picture.width - 1); });
  i64 sum = 0;
#pragma unroll
  for (int i = 0; i < 4 * kGroup; ++i) {
    if (x + i / kGroup >= picture.width || group + i % kGroup >= picture.channels) continue;
    const float difference =
        fabsf(original.at[i / kGroup][i % kGroup] - decoded.at[i / kGroup][i % kGroup]);
    const int units =
        int(picture.type == kF32 ? ceilf(smaller(difference * image.error_scale, kMostErrorUnits))
                                 : difference);
    sum += i64(units) * units;
  }
  return sum;
}

template <class Filter>
class Synthesis {
 public:
  using T = typename Filter::Sample;
  using Stored = typename Filter::Stored;
  using Shared = Tile<T, kRows, kColumns>;

  GPC_DEVICE Synthesis(const Image& image, int part, int level, Shared& tile)
      : image_(image),
        tile_(tile),
        level_(level),
        height_(reduced_size(image.height, level - 1)),
        width_(reduced_size(image.width, level - 1)) {
    const int groups = ceil_div(image.picture.channels, kGroup),
              across = ceil_div(width_, 2 * kAcross);
    group_ = part % groups * kGroup;
    top_ = part / groups / across * 2 * kDown, left_ = part / groups % across * 2 * kAcross;
  }

  // Each thread keeps four neighbouring samples of two rows, for every channel.
  GPC_DEVICE void run(i64* partials) const {
    const Colour colour(image_, group_);
    const int row = thread() / 16 * 2, column = thread() % 16 * 4;
    T samples[8][kGroup] = {};
#pragma unroll 1
    for (int c = 0; c < colour.count; ++c) {
      make_channel(group_ + c);
#pragma unroll
      for (int i = 0; i < 8; ++i) {
        const int y = row + i / 4, x = column + i % 4;
        const T sample = tile_.at(y % 2 * 2 + x % 2, y / 2 + kHalo, x / 2 + kHalo);
#pragma unroll
        for (int k = 0; k < kGroup; ++k) samples[i][k] = k == c ? sample : samples[i][k];
      }
      if (level_ > image_.reduce + 1) pass_on_low_band(group_ + c);
      __syncthreads();
    }
    if (level_ > image_.reduce + 1) return;

    i64 error = 0;
#pragma unroll 1
    for (int y = 0; y < 2; ++y) {
      Quad quad;
#pragma unroll
      for (int i = 0; i < 4 * kGroup; ++i) {
        const float value = Filter::to_pixel(colour, i % kGroup, samples[i / kGroup]);
        quad.at[i / kGroup][i % kGroup] = image_.picture.type == kF32 ? value : rintf(value);
      }
#pragma unroll
      for (int i = 0; i < 4 * kGroup; ++i)
        samples[i / kGroup][i % kGroup] = samples[4 + i / kGroup][i % kGroup];
      if (partials) {
        error += squared_error(image_, top_ + row + y, left_ + column, group_, quad);
      } else {
        store_quad(image_.picture, top_ + row + y, left_ + column, group_, quad);
      }
    }
    if (partials) leave_partial(partials, 1, 0, warp_sum(error));
  }

 private:
  GPC_DEVICE void make_channel(int channel) const {
    const int low_height = reduced_size(height_, 1), low_width = reduced_size(width_, 1);
    const Stored* plane = static_cast<const Stored*>(image_.lows[level_ % 2]);
    const bool lifts = level_ <= image_.levels;
#pragma unroll 1
    for (int i = thread(); i < 4 * Shared::kCells; i += kThreads) {
      const int quadrant = i / Shared::kCells, row = i % Shared::kCells / kColumns,
                column = i % kColumns;
      const int y = mirror(top_ + 2 * (row - kHalo) + quadrant / 2, height_) >> lifts;
      const int x = mirror(left_ + 2 * (column - kHalo) + quadrant % 2, width_) >> lifts;
      const int orientation = lifts ? quadrant : 0;
      const T value =
          orientation || level_ >= image_.levels
              ? dequantise<Filter>(image_, image_.band(level_, channel, orientation), y, x)
              : T(plane[(i64(channel) * low_height + y) * low_width + x]);
      tile_.at(quadrant, row, column) = lifts && quadrant == 0 ? Filter::grow(value) : value;
    }
    __syncthreads();
    if (lifts && width_ > 1) tile_.template lift<Filter, true>(false);
    if (lifts && height_ > 1) tile_.template lift<Filter, true>(true);
  }

  GPC_DEVICE void pass_on_low_band(int channel) const {
    Stored* plane =
        static_cast<Stored*>(image_.lows[(level_ - 1) % 2]) + i64(channel) * height_ * width_;
#pragma unroll 1
    for (int i = thread(); i < 4 * kAcross * kDown; i += kThreads) {
      const int y = i / (2 * kAcross), x = i % (2 * kAcross);
      if (top_ + y >= height_ || left_ + x >= width_) continue;
      plane[i64(top_ + y) * width_ + left_ + x] =
          Stored(tile_.at(y % 2 * 2 + x % 2, y / 2 + kHalo, x / 2 + kHalo));
    }
  }

  const Image& image_;
  Shared& tile_;
  int level_, height_, width_, group_, top_, left_;
};

#define GPC_SYNTHESISE(name, Filter)                                                             \
  GPC_KERNEL name(const int* firsts, int items, const Image* images, int level, i64* partials) { \
    __shared__ Synthesis<Filter>::Shared tile;                                                   \
    const Share share = find_share(firsts, items, blockIdx.x);                                   \
    Synthesis<Filter>(images[share.item], share.index, level, tile).run(partials);               \
  }

GPC_SYNTHESISE(synthesise_float, FloatFilter)
GPC_SYNTHESISE(synthesise_fixed, FixedFilter)
GPC_SYNTHESISE(synthesise_reversible, ReversibleFilter)
