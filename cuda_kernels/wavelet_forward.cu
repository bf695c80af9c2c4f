// One level of analysis: colour, lifting down and along, and quantisation, in one pass.
//
// A thread block reads 76 x 76 samples of one channel, from the picture at level 1 and otherwise
// from the low band before. It writes 32 x 32 coefficients of each band. The border is the lifting
// halo, and one more coefficient for the rounding to look at.
#include "quantise.cuh"
#include "tile.cuh"

constexpr int kSide = 32;
constexpr int kBorder = kHalo + 1;
constexpr int kSpan = kSide + 2 * kBorder;
constexpr int kFactors = 5;  // That the probe tries.

template <class Filter>
class Analysis {
 public:
  using T = typename Filter::Sample;
  using Stored = typename Filter::Stored;
  using Shared = Tile<T, kSpan, kSpan>;

  // Channels vary fastest, so that the pixels which they share are still in the cache.
  GPC_DEVICE Analysis(const Image& image, int part, int level, Shared& tile)
      : image_(image),
        tile_(tile),
        level_(level),
        channel_(part % image.picture.channels),
        height_(reduced_size(image.height, level - 1)),
        width_(reduced_size(image.width, level - 1)) {
    const int across = ceil_div(width_, 2 * kSide), index = part / image.picture.channels;
    top_ = index / across * kSide, left_ = index % across * kSide;
    fill();
    __syncthreads();
    if (height_ > 1) tile_.template lift<Filter, false>(true);
    if (width_ > 1) tile_.template lift<Filter, false>(false);
    if (level_ < image_.levels) pass_on_low_band();
  }

  // Calls use(band's index, its top row and left column here, neighbourhood) for the warp's blocks.
  template <class Use>
  GPC_DEVICE void for_blocks(bool with_low_band, Use use) const {
    const int top = top_ + warp() * kBlockHeight;
#pragma unroll 1
    for (int orientation = with_low_band ? 0 : 1; orientation < 4; ++orientation) {
      const int index = image_.band(level_, channel_, orientation);
      const Band band = image_.bands[index];
      if (top >= band.height || left_ >= band.width) continue;
      Neighbourhood<T> c;
#pragma unroll
      for (int i = 0; i < kBlockHeight + 2; ++i) {
#pragma unroll
        for (int j = 0; j < 3; ++j) {
          const int y = top + i - 1, x = left_ + lane() + j - 1;
          const bool inside = (u32(y) < u32(band.height)) & (u32(x) < u32(band.width));
          const T value = tile_.at(orientation, y - top_ + kBorder, x - left_ + kBorder);
          c.at[i][j] = inside ? value : T(0);
        }
      }
      use(index, band, top, left_, c);
    }
  }

  // Scales the details, with their border, by the gains of their cells.
  GPC_DEVICE void grade() const {
    const int first = image_.band(level_, channel_, 1), shift = image_.bands[first].cell_shift;
    if (shift < 0) return;
#pragma unroll 1
    for (int i = thread(); i < 3 * kSpan * kSpan; i += kThreads) {
      const int index = first + i / (kSpan * kSpan), row = i / kSpan % kSpan, column = i % kSpan;
      const int y = top_ + row - kBorder, x = left_ + column - kBorder;
      const Band& band = image_.bands[index];
      if (u32(y) >= u32(band.height) || u32(x) >= u32(band.width)) continue;
      T& value = tile_.at(index - first + 1, row, column);
      const float gain = image_.entry(index, shift, y, x);
      if constexpr (sizeof(Stored) == 2) {
        value = fraction_of(value, int(gain));
      } else {
        value *= gain;
      }
    }
    __syncthreads();
  }

 private:
  GPC_DEVICE void fill() const {
    const int group = channel_ / kGroup * kGroup, width = width_;
    const Colour colour(image_, group);
    const Picture picture = image_.picture;
    const Stored* plane = static_cast<const Stored*>(image_.lows[(level_ - 1) % 2]);
#pragma unroll 1
    for (int i = thread(); i < kSpan * kSpan; i += kThreads) {  // Four samples each.
      const int row = i / (kSpan / 2), column = i % (kSpan / 2) * 4;
      const int y = mirror(2 * (top_ - kBorder) + row, height_), x = 2 * (left_ - kBorder) + column;
      T samples[4];
      if (level_ == 1) {
        const Quad quad =
            load_quad(picture, y, x, group, [width](int at) { return mirror(at, width); });
#pragma unroll
        for (int k = 0; k < 4; ++k)
          samples[k] = Filter::from_pixel(colour, channel_ - group, quad.at[k]);
      } else {
#pragma unroll
        for (int k = 0; k < 4; ++k)
          samples[k] = plane[(i64(channel_) * height_ + y) * width + mirror(x + k, width)];
      }
#pragma unroll
      for (int k = 0; k < 4; ++k)
        tile_.at(row % 2 * 2 + k % 2, row / 2, (column + k) / 2) = samples[k];
    }
  }

  GPC_DEVICE void pass_on_low_band() const {
    const int height = reduced_size(height_, 1), width = reduced_size(width_, 1),
              x = left_ + lane();
    Stored* plane = static_cast<Stored*>(image_.lows[level_ % 2]) + i64(channel_) * height * width;
    for (int row = warp(); row < kSide && top_ + row < height && x < width; row += kWarps) {
      plane[i64(top_ + row) * width + x] =
          Stored(Filter::shrink(tile_.at(0, row + kBorder, lane() + kBorder)));
    }
  }

  const Image& image_;
  Shared& tile_;
  int level_, channel_, height_, width_, top_, left_;
};

template <class Filter>
GPC_DEVICE void analyse(const int* firsts, int items, const Image* images, int level,
                        typename Analysis<Filter>::Shared& tile) {
  using T = typename Filter::Sample;
  const Share share = find_share(firsts, items, blockIdx.x);
  const Image& image = images[share.item];
  const Analysis<Filter> analysis(image, share.index, level, tile);
  if constexpr (Filter::kSteps > 2) analysis.grade();
  analysis.for_blocks(level == image.levels, [&](int index, const Band& band, int top, int left,
                                                 const Neighbourhood<T>& c) {
    int q[kBlockHeight];
    bool kept = true;
    if constexpr (Filter::kSteps == 2) {
#pragma unroll
      for (int y = 0; y < kBlockHeight; ++y) q[y] = c.at[y + 1][1];
    } else if (const Step<T> step(band.step); index < image.picture.channels) {
#pragma unroll
      for (int y = 0; y < kBlockHeight; ++y)
        q[y] = divide_signed(step, Filter::shrink(c.at[y + 1][1]),
                             T(thresholds(image.rounding, step.size).half));
    } else {
      kept = quantise(c, image.rounding, step, q);
    }
    image.put(band.block(band.plain, top, left), q, kept);
  });
}

// See probe in native/wavelet/wavelet.hpp.
template <class Filter>
GPC_DEVICE void probe(const int* firsts, int items, const Image* images, int level,
                      const float* factors, i64* partials,
                      typename Analysis<Filter>::Shared& tile) {
  using T = typename Filter::Sample;
  const Share share = find_share(firsts, items, blockIdx.x);
  const Image& image = images[share.item];
  const Analysis<Filter> analysis(image, share.index, level, tile);
#pragma unroll 1
  for (int f = 0; f < kFactors; ++f) {
    i64 error = 0;
    analysis.for_blocks(
        false, [&](int index, const Band& band, int top, int left, const Neighbourhood<T>& c) {
          const int interval = probe_interval(band.height, level);
          if (left / kBlockWidth % interval != (top / kBlockHeight + index) % interval) return;
          const Step<T> step(band.step * factors[f]);
          int q[kBlockHeight];
          const bool kept = quantise(c, image.rounding, step, q);
#pragma unroll
          for (int y = 0; y < kBlockHeight; ++y) {
            const float e = step.error(c.at[y + 1][1], kept ? q[y] : 0);
            error += i64(__float2int_rn(e * e * kErrorUnits)) * interval;
          }
        });
    leave_partial(partials, kFactors, f, warp_sum(error));
  }
}

#define GPC_ANALYSE(name, Filter)                                                 \
  GPC_KERNEL name(const int* firsts, int items, const Image* images, int level) { \
    __shared__ Analysis<Filter>::Shared tile;                                     \
    analyse<Filter>(firsts, items, images, level, tile);                          \
  }
#define GPC_PROBE(name, Filter)                                                 \
  GPC_KERNEL name(const int* firsts, int items, const Image* images, int level, \
                  const float* factors, i64* partials) {                        \
    __shared__ Analysis<Filter>::Shared tile;                                   \
    probe<Filter>(firsts, items, images, level, factors, partials, tile);       \
  }

GPC_ANALYSE(analyse_float, FloatFilter)
GPC_ANALYSE(analyse_fixed, FixedFilter)
GPC_ANALYSE(analyse_reversible, ReversibleFilter)
GPC_PROBE(probe_float, FloatFilter)
GPC_PROBE(probe_fixed, FixedFilter)

GPC_DEVICE int channel_of_pixel(const Picture& picture, i64 start, const Colour& colour,
                                int channel) {
  float pixel[kGroup] = {};
#pragma unroll 1
  for (int c = kGroup - 1; c >= 0; --c) {
    pixel[3] = pixel[2], pixel[2] = pixel[1], pixel[1] = pixel[0];
    pixel[0] = picture.get(start + smaller(c, colour.count - 1));
  }
  return ReversibleFilter::from_pixel(colour, channel, pixel);
}

// With no levels, the bands are the channels after the reversible colour transform. A warp a block.
GPC_KERNEL analyse_channels(const int* firsts, int items, const Image* images) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Image& image = images[share.item];
  const Picture picture = image.picture;
  const int channel = share.index % picture.channels, group = channel / kGroup * kGroup;
  const Band band = image.bands[channel];
  const int block = share.index / picture.channels * kWarps + warp();
  const int top = block / band.block_columns() * kBlockHeight,
            x = block % band.block_columns() * kBlockWidth + lane();
  if (top >= band.height) return;
  const Colour colour(image, group);
  int column[kBlockHeight] = {};
  // Unrolled, this loop takes the compiler several seconds.
#pragma unroll 1
  for (int y = 0; y < kBlockHeight; ++y) {
    column[0] = column[1], column[1] = column[2], column[2] = column[3];
    const i64 start = picture.index(smaller(top + y, band.height - 1), smaller(x, band.width - 1));
    const int value = channel_of_pixel(picture, start + group, colour, channel - group);
    column[3] = top + y < band.height && x < band.width ? value : 0;
  }
  image.put(band.plain + block, column);
}
