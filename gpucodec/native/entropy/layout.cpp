#include "entropy/layout.hpp"

#include <numeric>

namespace gpc {
namespace {

void check_rule(const Band& band, const std::vector<Band>& earlier) {
  const BandRule& rule = band.rule;
  require(rule.unit_rows > 0 && rule.unit_rows % kBlockHeight == 0, "segments must hold blocks");
  require(rule.predictor >= 0 && rule.predictor < kPredictors, "unknown predictor");
  const size_t span = size_t(band.block_columns) * kBlockWidth;
  const auto is_earlier = [&](int index) { return index < int(earlier.size()); };
  require(is_earlier(rule.parent) && std::ranges::all_of(rule.references, is_earlier),
          "a parent or a reference band comes too late");
  require(rule.parent < 0 || earlier[size_t(rule.parent)].stride > span / 2,
          "a parent band is too narrow");
  for (const auto& row : rule.weights) {
    for (const auto& w : row) {
      const int sum = std::accumulate(
          w + 1, w + kTaps, w[kAboveDiagonal] + w[kAboveWide] + w[kSides] + 3 * w[kParentCross]);
      require(w[kBias] > 0 && w[kBias] < 512 && sum <= 512, "context weights are out of range");
    }
    require(row[0][kSides] == 0, "even columns cannot see their sides");
  }
}

// So that one offset finds a place in a band and in all its references.
void match_strides(std::vector<Band>& bands) {
  for (bool changed = true; std::exchange(changed, false);) {
    for (Band& band : bands) {
      for (const int index : band.rule.references) {
        if (index < 0 || bands[size_t(index)].stride == band.stride) continue;
        band.stride = bands[size_t(index)].stride =
            std::max(band.stride, bands[size_t(index)].stride);
        changed = true;
      }
    }
  }
}

}  // namespace

Layout::Layout(std::span<const BandRule> rules, std::span<const i32> sizes, int segment_units,
               bool wide, std::shared_ptr<const Tables> tables)
    : tables(std::move(tables)), segment_units(segment_units), wide(wide) {
  require(sizes.size() == 2 * rules.size() && segment_units > 0, "bad band layout");
  bands.reserve(rules.size());
  for (size_t i = 0; i < rules.size(); ++i) {
    Band band{rules[i], sizes[2 * i], sizes[2 * i + 1], 0, 0, 0, 0, flags, block_rows};
    require(std::max(u32(band.height), u32(band.width)) <= 1u << 28, "bad band size");
    if (band.width == 0) band.height = 0;
    band.block_rows = ceil_div(band.height, kBlockHeight);
    band.block_columns = ceil_div(band.width, kBlockWidth);
    band.stride = size_t(band.block_columns + 1) * kBlockWidth;
    check_rule(band, bands);
    const i64 segment_rows = i64(band.rule.unit_rows) * segment_units;
    segments = std::max(segments, int(ceil_div<i64>(band.height, segment_rows)));
    flags += size_t(band.block_rows) * size_t(band.block_columns);
    block_rows += size_t(band.block_rows);
    widest = std::max(widest, band.stride);
    bands.push_back(band);
  }
  match_strides(bands);
  for (Band& band : bands) {
    band.first_value = values;
    values += size_t(band.block_rows) * band.block_row_values();
  }
}

}  // namespace gpc
