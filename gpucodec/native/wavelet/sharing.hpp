// Shares the rows of a large picture among threads.
#pragma once

#include "common/threads.hpp"
#include "wavelet/pixels.hpp"

namespace gpc {

constexpr size_t kLeastShare = 1 << 19;  // Fewer samples take less time than waking a thread.

// Calls work(rows) for ranges of at least `least_units` units, unless there is only one range.
template <class Work>
void over_rows(const Picture& picture, int threads, int least_units, Work work) {
  const i64 units = ceil_div(picture.height, kUnitRows);
  const i64 parts =
      std::min({i64(threads), units / least_units, i64(picture.samples() / kLeastShare)});
  if (parts <= 1) return work(RowRange{0, picture.height});
  const auto edge = [&](size_t i) {
    return std::min(picture.height, int(units * i64(i) / parts) * kUnitRows);
  };
  parallel_for(size_t(parts), threads, [&](size_t i) { work(RowRange{edge(i), edge(i + 1)}); });
}

}  // namespace gpc
