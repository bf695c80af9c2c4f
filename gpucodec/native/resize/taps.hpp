// Which samples of a line make each sample of the resized line, and with what weights.
#pragma once

#include "common/support.hpp"

namespace gpc {

enum class ResizeFilter { kBilinear, kNearest };

struct Taps {
  // Pillow's. The bilinear triangle widens when it shrinks. `mirrored` reverses the results.
  Taps(int from, int to, ResizeFilter filter, bool mirrored = false)
      : Taps(from, to, filter, mirrored, 0, from) {}
  // For the part of the line that starts at `start`, and is `length` long.
  Taps(int from, int to, ResizeFilter filter, bool mirrored, double start, double length);

  const double* weights_of(int i) const { return &weights[size_t(i) * size_t(most)]; }

  int size, most;  // The results, and the most taps that one has.
  std::vector<i32> first, count;
  std::vector<double> weights;  // `most` for each result, padded with zeros.
};

// Each pass rounds, so the order matters. This is Pillow 13's.
inline bool resizes_columns_first(int height, int width, int new_height, int new_width) {
  return height > new_height && height - new_height > 2 * (i64(width) - new_width);
}

}  // namespace gpc
