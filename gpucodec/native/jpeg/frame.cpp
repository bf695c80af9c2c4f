#include "jpeg/frame.hpp"

namespace gpc {

Frame::Frame(int height, int width, const Sampling& sampling)
    : height(height), width(width), count(int(sampling.size())) {
  require(height > 0 && width > 0 && (height | width) < 65536 && count && count <= kMaxComponents,
          "bad frame");
  for (const auto& [across, down] : sampling) {
    require(across >= 1 && across <= 4 && down >= 1 && down <= 4, "bad sampling");
    most_across = std::max(most_across, across), most_down = std::max(most_down, down);
  }
  mcu_rows = ceil_div(height, 8 * most_down), mcu_columns = ceil_div(width, 8 * most_across);
  for (size_t c = 0; c < sampling.size(); ++c) {
    const auto [across, down] = sampling[c];
    components[c] = {across,
                     down,
                     ceil_div(height * down, most_down),
                     ceil_div(width * across, most_across),
                     mcu_rows * down,
                     mcu_columns * across,
                     nullptr};
  }
}

Frame Frame::top_for(int rows) const {
  Frame top = *this;
  top.mcu_rows = std::min(mcu_rows, ceil_div(rows + most_down - 1, 8 * most_down));
  for (Component& c : top.components) c.height = std::min(c.height, top.mcu_rows * 8 * c.down);
  return top;
}

// Smoothing looks one sample aside, and is not done on a component of under three.
Frame Frame::columns_for(RowRange columns) const {
  const int unit = 8 * most_across, margin = most_across > 1 ? 3 * most_across : 0;
  const int first = std::max(columns.begin - margin, 0) / unit;
  Frame part = *this;
  part.first_mcu_column = first;
  part.mcu_columns = std::min(mcu_columns, ceil_div(columns.end + margin, unit)) - first;
  part.width = std::min(width - first * unit, part.mcu_columns * unit);
  for (Component& c : part.components) {
    c.width = std::min(c.width - first * 8 * c.across, part.mcu_columns * 8 * c.across);
    if (c.coefficients) c.coefficients += 64 * first * c.across;
  }
  return part;
}

size_t Frame::coefficient_count() const {
  size_t blocks = 0;
  for (const Component& part : components)
    blocks += size_t(part.block_rows) * size_t(part.block_columns);
  return 64 * blocks;
}

Frame& Frame::place(i16* coefficients) {
  for (Component& part : components) {
    part.coefficients = coefficients;
    if (coefficients) coefficients = part.block(part.block_rows, 0);
  }
  return *this;
}

SharedLayout jpeg_layout(const Model& model, const Frame& frame, int units) {
  Sampling sampling;
  std::vector<i32> grids;
  for (const Component& part : std::span(frame.components).first(size_t(frame.count))) {
    sampling.emplace_back(part.across, part.down);
    grids.insert(grids.end(), {part.block_rows, part.block_columns});
  }
  return model.jpeg_layout(sampling, grids, units);
}

}  // namespace gpc
