#include "resize/taps.hpp"

#include <cmath>

namespace gpc {

Taps::Taps(int from, int to, ResizeFilter filter, bool mirrored, double start, double length)
    : size(to), first(size_t(to)), count(size_t(to), 1) {
  require(from > 0 && to > 0, "bad size");
  const double scale = length / to, reach = std::max(scale, 1.0), slope = 1 / reach;
  const bool single = filter == ResizeFilter::kNearest || (from == to && length == to);
  most = single ? 1 : 2 * int(std::ceil(reach)) + 1;
  weights.assign(size_t(to) * size_t(most), single);
  double nearest = start + scale / 2;
  for (int i = 0; i < to; ++i, nearest += scale) {
    const size_t at = size_t(mirrored ? to - 1 - i : i);
    if (single) {
      first[at] = std::min(int(nearest), from - 1);
      continue;
    }
    const double centre = start + (i + 0.5) * scale;
    const int begin = std::max(int(centre - reach + 0.5), 0),
              end = std::min(int(centre + reach + 0.5), from);
    double *own = &weights[at * size_t(most)], total = 0;
    for (int x = begin; x < end; ++x)
      total += own[x - begin] = std::max(1 - std::abs((x - centre + 0.5) * slope), 0.0);
    for (int k = 0; k < end - begin; ++k) own[k] /= total;
    first[at] = begin, count[at] = end - begin;
  }
}

}  // namespace gpc
