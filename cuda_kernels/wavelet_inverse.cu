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
  const Band& band = image.bands[index];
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
    const int h = neighbours(0, 1), v = neighbours(1, 0);
    const float size = band.cell_shift < 0 ? band.step : image.entry(index, band.cell_shift, y, x);
    const int across = image.rules[index].fill_across, down = image.rules[index].fill_down;
    if constexpr (sizeof(typename Filter::Stored) == 2) {
      const int step = whole_step(size);
      return i16(q * step + fixed_fill(across, step) * h + fixed_fill(down, step) * v);
    } else {
      return float(q) * size + float(across * h + down * v) * (size / kFillUnits);
    }
  }
}

// See row_error in native/wavelet/pixels.hpp.
GPC_DEVICE i64 squared_error(const Image& image, int y, int x, int channel, float decoded) {
  const Picture& picture = image.picture;
  if (y >= picture.height || x >= picture.width || channel >= picture.channels) return 0;
  const float difference = fabsf(picture.get(picture.index(y, x) + channel) - decoded);
  const int units =
      int(picture.type == kF32 ? ceilf(smaller(difference * image.error_scale, kMostErrorUnits))
                               : difference);
  return i64(units) * units;
}

template <class Filter>
class Synthesis {
 public:
  using T = typename Filter::Sample;
  using Stored = typename Filter::Stored;
  using Cells = Tile<T, kRows, kColumns>;
  struct Shared {
    Cells tile;
    T earlier[kGroup - 1][8][kThreads];  // Each thread's samples of all but the last channel.
  };

  GPC_DEVICE Synthesis(const Image& image, int part, int level, Shared& shared)
      : image_(image),
        tile_(shared.tile),
        shared_(shared),
        level_(level),
        height_(reduced_size(image.height, level - 1)),
        width_(reduced_size(image.width, level - 1)) {
    const int groups = ceil_div(image.picture.channels, kGroup),
              across = ceil_div(width_, 2 * kAcross);
    group_ = part % groups * kGroup;
    top_ = part / groups / across * 2 * kDown, left_ = part / groups % across * 2 * kAcross;
  }

  // Each thread takes four neighbouring pixels of two rows.
  GPC_DEVICE void run(i64* partials) const {
    const int count = smaller(kGroup, image_.picture.channels - group_);
    const int row = thread() / 16 * 2, column = thread() % 16 * 4;
    const auto sample = [&](int i) {
      return tile_.at(i / 4 * 2 + i % 2, row / 2 + kHalo, (column + i % 4) / 2 + kHalo);
    };
    const bool is_last = level_ == image_.reduce + 1;
#pragma unroll 1
    for (int c = 0; c < count; ++c) {
      if (c) __syncthreads();
      make_channel(group_ + c);
      if (!is_last) {
        pass_on_low_band(group_ + c);
      } else if (c + 1 < count) {
#pragma unroll
        for (int i = 0; i < 8; ++i) shared_.earlier[c][i][thread()] = sample(i);
      }
    }
    if (!is_last) return;

    i64 error = 0;
#pragma unroll 1
    for (int y = 0; y < 2; ++y) {
      Quad quad = {};
#pragma unroll 1
      for (int i = 4 * y; i < 4 * y + 4; ++i) {
        T samples[kGroup];
#pragma unroll
        for (int c = 0; c < kGroup; ++c)
          samples[c] = c + 1 < count ? shared_.earlier[c % (kGroup - 1)][i][thread()]
                       : c < count   ? sample(i)
                                     : T(0);
        quad.shift();
#pragma unroll
        for (int c = 0; c < kGroup; ++c) {
          const float value = Filter::to_pixel(Colour(image_, group_), c, samples);
          quad.at[3][c] = image_.picture.type == kF32 ? value : rintf(value);
          if (partials)
            error += squared_error(image_, top_ + row + y, left_ + column + i % 4, group_ + c,
                                   quad.at[3][c]);
        }
      }
      if (!partials) store_quad(image_.picture, top_ + row + y, left_ + column, group_, quad);
    }
    if (partials) leave_partial(partials, 1, 0, warp_sum(error));
  }

 private:
  GPC_DEVICE void make_channel(int channel) const {
    const int low_height = reduced_size(height_, 1), low_width = reduced_size(width_, 1);
    const Stored* plane = static_cast<const Stored*>(image_.lows[level_ % 2]);
    const bool lifts = level_ <= image_.levels;
#pragma unroll 1
    for (int i = thread(); i < 4 * Cells::kCells; i += kThreads) {
      const int quadrant = i / Cells::kCells, row = i % Cells::kCells / kColumns,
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
  Cells& tile_;
  Shared& shared_;
  int level_, height_, width_, group_, top_, left_;
};

#define GPC_SYNTHESISE(name, Filter)                                                             \
  GPC_KERNEL name(const int* firsts, int items, const Image* images, int level, i64* partials) { \
    __shared__ Synthesis<Filter>::Shared shared;                                                 \
    const Share share = find_share(firsts, items, blockIdx.x);                                   \
    Synthesis<Filter>(images[share.item], share.index, level, shared).run(partials);             \
  }

GPC_SYNTHESISE(synthesise_float, FloatFilter)
GPC_SYNTHESISE(synthesise_fixed, FixedFilter)
GPC_SYNTHESISE(synthesise_reversible, ReversibleFilter)
