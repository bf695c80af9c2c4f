#include "wavelet/statistics.hpp"

#include <cmath>
#include <numeric>

#include "simd/arithmetic.hpp"
#include "simd/rows.hpp"

namespace gpc {
namespace {

void add_products(const Picture& picture, const Colour& colour, int interval, i64* sums) {
  const int n = colour.count, width = picture.width;
  const Rows<float> rows(2 * n, width);
  with_count(n, [&](auto count) {
    constexpr int kChannels = count();
    I32 products[kChannels][kChannels] = {};
    int terms = 0;
    const auto settle = [&] {
      for (int i = 0; i < kChannels; ++i) {
        for (int j = 0; j <= i; ++j)
          sums[j * kGroup + i] = sums[i * kGroup + j] +=
              sum_lanes(std::exchange(products[i][j], I32{}));
      }
      terms = 0;
    };
    for (int y = 0; y + 1 < picture.height; y += interval) {
      read_row(picture, y, colour, rows[0], rows.pitch());
      read_row(picture, y + 1, colour, rows[n], rows.pitch());
      for (int x = 0; x < width; x += kLanes) {
        I32 differences[kChannels];
#pragma GCC unroll 4
        for (int i = 0; i < kChannels; ++i) {
          differences[i] =
              truncate(load(rows[n + i] + x) - load(rows[i] + x)) & (lane_numbers() < width - x);
#pragma GCC unroll 4
          for (int j = 0; j <= i; ++j) products[i][j] += differences[i] * differences[j];
        }
        // Differences are at most 2^10, so 1024 products fit 31 bits.
        if ((terms += kLanes) == 1024) settle();
      }
    }
    settle();
  });
}

// The weight from `first` to `last`, in twos, for which base + weight / 16 * term is least.
int best_weight(int first, int last, std::span<const i32> base, std::span<const i32> term) {
  std::pair<i64, int> best{INT64_MAX, 0};
  for (int weight = first; weight <= last; weight += 2) {
    i64 sum = 0;  // The bits of a float grow as its logarithm does.
    for (size_t i = 0; i < base.size(); ++i)
      sum += std::bit_cast<u32>(float(std::abs(16 * base[i] + weight * term[i]) + 32));
    best = std::min(best, {sum, weight});
  }
  return best.second;
}

// Calls f(pixel) at every `stride`th row and column, while that returns true.
template <class Sample, class F>
void for_lattice(const Picture& picture, int stride, F f) {
  const size_t step = size_t(stride) * size_t(picture.channels);
  for (int y = 0; y < picture.height; y += stride) {
    const Sample *row = picture.row<Sample>(y), *end = picture.row<Sample>(y + 1);
    for (size_t at = 0; at < size_t(end - row); at += step) {
      if (!f(row + at)) return;
    }
  }
}

bool has_few_colours(const Picture& picture, int stride, size_t most) {
  std::array<u64, 4 * kMostColours> slots{};
  size_t count = 0;
  for_lattice<u8>(picture, stride, [&](const u8* pixel) {
    u64 key = 1;
    for (int c = 0; c < picture.channels; ++c) key = key << 8 | pixel[c];
    size_t slot = key * 0x9e3779b97f4a7c15 >> 54;
    while (slots[slot] && slots[slot] != key) slot = (slot + 1) % slots.size();
    count += !std::exchange(slots[slot], key);
    return count <= most;
  });
  return count <= most;
}

// Whether at most so many values occur, and a quarter of the steps between them are gaps.
template <class Sample>
bool has_sparse_values(const Picture& picture, int stride, size_t most) {
  constexpr size_t kValues = size_t{1} << 8 * sizeof(Sample);
  const auto present = Buffer<u8>::zeros(kValues + 1);
  u8* const seen = present.data() + 1;
  const size_t channels = size_t(picture.channels);
  const auto mark = [seen](const Sample* samples, size_t count) {
    for (size_t i = 0; i < count; ++i) seen[samples[i] - std::numeric_limits<Sample>::min()] = 1;
    return true;
  };
  if (stride == 1) mark(picture.row<Sample>(0), picture.samples());
  if (stride > 1)
    for_lattice<Sample>(picture, stride,
                        [&](const Sample* pixel) { return mark(pixel, channels); });
  u32 values = 0, runs = 0;
  for (size_t i = 0; i < kValues; ++i) values += seen[i], runs += seen[i] > present[i];
  return values > 1 && 4 * (runs - 1) >= values - 1 && values <= most;
}

}  // namespace

std::pair<double, double> sample_range(const Picture& picture) {
  return picture.visit([&]<class Sample>(Sample) {
    // As an integer, with its other bits flipped if it is negative, a float keeps its order.
    using Key = std::conditional_t<std::is_integral_v<Sample>, Sample, i32>;
    const auto ordered = [](Key bits) {
      return Key(sizeof(Key) == 4 ? bits ^ (i32(bits) >> 31 & INT32_MAX) : bits);
    };
    const Key* keys = picture.row<Key>(0);
    Key low = ordered(keys[0]), high = low;
    for (size_t i = 0, count = picture.samples(); i < count; ++i)
      low = std::min(low, ordered(keys[i])), high = std::max(high, ordered(keys[i]));
    return std::pair<double, double>(std::bit_cast<Sample>(ordered(low)),
                                     std::bit_cast<Sample>(ordered(high)));
  });
}

std::vector<i64> difference_products(const Picture& picture, float centre, float scale,
                                     int interval) {
  require(interval > 0, "bad interval");
  const DeviceFloatMode mode;
  std::vector<i64> sums(size_t(round_up(picture.channels, kGroup) * kGroup));
  float matrix[kGroup * kGroup] = {};
  for (int i = 0; i < kGroup; ++i) matrix[i * kGroup + i] = scale;
  for (int first = 0; first < picture.channels; first += kGroup) {
    const Colour colour{first, std::min(kGroup, picture.channels - first), centre, 0, 0, matrix};
    add_products(picture, colour, interval, &sums[size_t(first * kGroup)]);
  }
  return sums;
}

std::vector<i32> colour_details(const Picture& picture, int gap) {
  require(gap > 0 && picture.channels >= 3, "bad lattice");
  const size_t columns = size_t(ceil_div(picture.width - 1, gap)),
               channels = size_t(picture.channels);
  const size_t count = size_t(ceil_div(picture.height - 1, gap)) * columns;
  std::vector<i32> details(3 * count);
  picture.visit([&]<class Sample>(Sample) {
    i32* __restrict out = details.data();
    for (int y = 0; y + 1 < picture.height; y += gap) {
      const Sample *row = picture.row<Sample>(y), *below = picture.row<Sample>(y + 1);
      for (size_t x = 0, at = 0; x < columns; ++x, ++out, at += size_t(gap) * channels) {
        for (size_t c = 0; c < 3; ++c)
          out[c * count] = i32(2 * row[at + c] - row[at + c + channels] - below[at + c]);
      }
    }
  });
  return details;
}

std::pair<int, int> colour_weights(std::span<const i32> details) {
  const size_t count = details.size() / 3;
  const Buffer<i32> work(3 * count);
  const std::span sum(&work[0], count), blue(&work[count], count),
      opposite(&work[2 * count], count);
  const auto green = details.subspan(count, count);
  for (size_t i = 0; i < count; ++i) {
    opposite[i] = green[i] - details[i], blue[i] = details[2 * count + i] - green[i];
    sum[i] = blue[i] - opposite[i];
  }
  return {best_weight(0, 4, green, sum), best_weight(-12, 16, blue, opposite)};
}

PackingHints packing_hints(const Picture& picture, size_t samples) {
  const int stride =
      std::max(1, int(std::sqrt(double(picture.height) * picture.width / kPackingSample)));
  const size_t pixels =
      size_t(ceil_div(picture.height, stride)) * size_t(ceil_div(picture.width, stride));
  const size_t most_values = std::min(pixels * size_t(picture.channels), samples / 4) / 4;
  const bool coloured =
      picture.type == SampleType::kU8 && picture.channels > 1 && picture.channels <= 4;
  return {coloured && has_few_colours(picture, stride, std::min<size_t>(kMostColours, pixels / 8)),
          picture.visit([&]<class Sample>(Sample) {
            if constexpr (std::is_integral_v<Sample>)
              return has_sparse_values<Sample>(picture, stride, most_values);
            return false;
          })};
}

}  // namespace gpc
