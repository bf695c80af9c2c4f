// How busy and how bright each cell of a picture is. See cell_activities in statistics.hpp.
#include "simd/arithmetic.hpp"
#include "wavelet/statistics.hpp"

namespace gpc {
namespace {

// The compiler turns this into sums of absolute differences, and unrolls it if `count` is known.
template <class Count>
GPC_INLINE void add_run(const u8* row, const u8* right, const u8* below, Count count, i32* sums) {
  i32 across = 0, down = 0, level = 0;
  for (size_t i = 0; i < count; ++i) {
    across += std::abs(row[i] - right[i]), down += std::abs(row[i] - below[i]);
    level += row[i];
  }
  sums[0] += across + down, sums[1] += level;
}

void add_row(const u8* row, const u8* below, size_t width, size_t channels, i32* sums) {
  size_t x = 0;
  const auto whole_cells = [&](auto count) GPC_LAMBDA {
    for (; x + kCellSide + kActivityReach <= width; x += kCellSide) {
      const u8* own = row + x * channels;
      add_run(own, own + kActivityReach * channels, below + x * channels, count,
              sums + x / kCellSide * 2);
    }
  };
  channels == 3 ? whole_cells(std::integral_constant<size_t, 3 * kCellSide>())
                : whole_cells(channels * kCellSide);
  for (; x < width; ++x) {
    add_run(row + x * channels, row + std::min(x + kActivityReach, width - 1) * channels,
            below + x * channels, channels, sums + x / kCellSide * 2);
  }
}

}  // namespace

std::vector<i32> cell_activities(const Picture& picture, float centre, float scale) {
  const DeviceFloatMode mode;
  const size_t width = size_t(picture.width), channels = size_t(picture.channels);
  const size_t pitch = 2 * ceil_div<size_t>(width, kCellSide), samples = width * channels;
  const int rows = reduced_size(picture.height, kCellLevels);
  std::vector<i32> sums(size_t(rows) * pitch);
  const Buffer<u8> levels(picture.type == SampleType::kU8 ? 1 : 2 * samples);
  const auto bytes_of = [&](int y, size_t slot) {
    return picture.visit([&]<class Sample>(Sample) -> const u8* {
      const Sample* row = picture.row<Sample>(std::min(y, picture.height - 1));
      if constexpr (sizeof(Sample) == 1) {
        return row;
      } else {
        u8* out = &levels[slot * samples];
        for (size_t i = 0; i < samples; ++i)
          out[i] = u8(activity_level(float(row[i]), centre, scale));
        return out;
      }
    });
  };
  for (int y = 1; y < rows * kCellSide; y += kActivityInterval) {
    add_row(bytes_of(y, 0), bytes_of(y + kActivityReach, 1), width, channels,
            &sums[size_t(y / kCellSide) * pitch]);
  }
  return sums;
}

}  // namespace gpc
