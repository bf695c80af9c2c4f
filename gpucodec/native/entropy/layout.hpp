// The bands of one image: their sizes, how each is coded, and where Bands keeps them.
#pragma once

#include <memory>

#include "entropy/tokens.hpp"
#include "shared/bands.hpp"

namespace gpc {

struct RowRange {
  int begin, end;
};

struct Band {
  BandRule rule;
  int height, width;
  int block_rows, block_columns;
  size_t stride, first_value, first_flag, first_block_row;

  size_t block_row_values() const { return kBlockWidth + kBlockHeight * stride; }
};

// It never changes, so the images of one shape share it.
struct Layout {
  // `sizes` holds a height and a width for each rule. Values are i32 if `wide`, otherwise i16.
  Layout(std::span<const BandRule> rules, std::span<const i32> sizes, int segment_units, bool wide,
         std::shared_ptr<const Tables> tables);

  RowRange segment_rows(const Band& band, int segment) const {
    const i64 rows = i64(band.rule.unit_rows) * segment_units;
    return {int(std::min<i64>(segment * rows, band.height)),
            int(std::min<i64>((segment + 1) * rows, band.height))};
  }

  std::vector<Band> bands;
  std::shared_ptr<const Tables> tables;
  int segment_units, segments = 1;
  bool wide;
  size_t widest = 0;                             // Of the strides.
  size_t values = 0, flags = 0, block_rows = 0;  // In all bands.
};
using SharedLayout = std::shared_ptr<const Layout>;

}  // namespace gpc
