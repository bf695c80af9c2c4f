// What the encoder learns of a picture before it transforms it. Sums are partial; see reduce.cu.
#include "picture.cuh"

constexpr int kSamplesEach = 16384;  // For a thread block of `ranges`.

// The negated least and the greatest sample, as integers that are ordered as the floats are.
// NaN lies beyond the infinities.
GPC_KERNEL ranges(const int* firsts, int items, const Picture* pictures, i64* partials) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Picture picture = pictures[share.item];
  const i64 begin = i64(share.index) * kSamplesEach,
            end = smaller(begin + kSamplesEach, picture.index(picture.height, 0));
  int least = 0x7fffffff, greatest = -0x7fffffff;
  for (i64 i = begin + thread(); i < end; i += kThreads) {
    const int bits = __float_as_int(picture.get(i)), key = bits < 0 ? -(bits & 0x7fffffff) : bits;
    least = smaller(least, key), greatest = larger(greatest, key);
  }
  leave_partial(partials, 2, 0, warp_max(-least));
  leave_partial(partials, 2, 1, warp_max(greatest));
}

// One group of channels of one picture.
struct Sampling {
  Picture picture;
  int first_channel, interval;
  float centre, scale;
};

// See difference_products in native/wavelet/pixels.hpp. A thread block takes one pair of rows.
GPC_KERNEL difference_products(const int* firsts, int items, const Sampling* samplings,
                               i64* partials) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Sampling& item = samplings[share.item];
  const int y = share.index * item.interval, width = item.picture.width;
  i64 sums[kGroup][kGroup] = {};  // Below the diagonal, they stay unused.
#pragma unroll 1
  for (int x = thread(); x < width && y + 1 < item.picture.height; x += kThreads) {
    int differences[kGroup] = {};
#pragma unroll
    for (int c = 0; c < kGroup; ++c) {
      if (item.first_channel + c >= item.picture.channels) continue;
      const auto scaled = [&](int row) {
        return item.scale * (item.picture.get(item.picture.index(row, x) + item.first_channel + c) -
                             item.centre);
      };
      differences[c] = int(scaled(y + 1) - scaled(y));
#pragma unroll
      for (int k = 0; k <= c; ++k) sums[k][c] += differences[k] * differences[c];
    }
  }
#pragma unroll
  for (int k = 0; k < kGroup * kGroup; ++k) {
    if (k / kGroup > k % kGroup) continue;
    const i64 sum = warp_sum(sums[k / kGroup][k % kGroup]);
    leave_partial(partials, kGroup * kGroup, k, sum);
    leave_partial(partials, kGroup * kGroup, k % kGroup * kGroup + k / kGroup, sum);
  }
}

// Every `gap`th row and column of a picture, less the last of each.
struct Lattice {
  Picture picture;
  int* details;
  int gap;
};

// See colour_details in native/wavelet/statistics.hpp. A thread takes one pixel.
GPC_KERNEL colour_details(const int* firsts, int items, const Lattice* lattices) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Lattice own = lattices[share.item];
  const Picture& picture = own.picture;
  const int columns = ceil_div(picture.width - 1, own.gap), i = share.index * kThreads + thread();
  const int count = ceil_div(picture.height - 1, own.gap) * columns;
  if (i >= count) return;
  const int y = i / columns * own.gap, x = i % columns * own.gap;
  for (int c = 0; c < 3; ++c) {
    const auto at = [&](int down, int right) {
      return int(picture.get(picture.index(y + down, x + right) + c));
    };
    own.details[c * count + i] = 2 * at(0, 0) - at(0, 1) - at(1, 0);
  }
}

// See cell_activities in native/wavelet/statistics.hpp. A warp takes a cell, and a lane one column
// in two of its rows. The sums of a picture's cells start at its entry in `starts`.
GPC_KERNEL cell_activities(const int* firsts, int items, const Sampling* samplings,
                           const i64* starts, int* sums) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Sampling& item = samplings[share.item];
  const Picture& picture = item.picture;
  const i64 cell = i64(share.index) * kWarps + warp();
  const int columns = reduced_size(picture.width, kCellLevels);
  const int top = int(cell / columns) * kCellSide,
            x = int(cell % columns) * kCellSide + lane() % kCellSide;
  if (top >= picture.height) return;
  int distance = 0, level = 0;
#pragma unroll 1
  for (int y = top + 1 + lane() / kCellSide * kActivityInterval;
       y < top + kCellSide && x < picture.width; y += 2 * kActivityInterval) {
#pragma unroll 1
    for (int c = 0; c < picture.channels; ++c) {
      const auto at = [&](int down, int right) {
        const float sample = picture.get(picture.index(smaller(y + down, picture.height - 1),
                                                       smaller(x + right, picture.width - 1)) +
                                         c);
        return picture.type == kU8 ? int(sample) : activity_level(sample, item.centre, item.scale);
      };
      const int own = at(0, 0);
      distance += abs(own - at(0, kActivityReach)) + abs(own - at(kActivityReach, 0)), level += own;
    }
  }
  distance = warp_sum(distance), level = warp_sum(level);
  if (lane() < 2) sums[starts[share.item] + 2 * cell + lane()] = lane() ? level : distance;
}
