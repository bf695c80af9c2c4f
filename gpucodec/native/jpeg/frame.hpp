// A JPEG frame's quantised coefficients: the meeting point of its transforms and its scans.
#pragma once

#include <array>

#include "entropy/bands.hpp"
#include "shared/jpeg.hpp"
#include "wavelet/pixels.hpp"

namespace gpc {

// kZigzag[k] is the natural position of the kth coefficient in coding order.
inline constexpr auto kZigzag = [] {
  std::array<u8, 64> order{};
  size_t k = 0;
  for (int diagonal = 0; diagonal < 15; ++diagonal) {
    for (int i = std::max(0, diagonal - 7); i <= std::min(diagonal, 7); ++i) {
      order[k++] = u8(diagonal % 2 ? 8 * i + diagonal - i : 8 * (diagonal - i) + i);
    }
  }
  return order;
}();

struct Component {
  int across, down;               // Blocks in an MCU.
  int height, width;              // In samples.
  int block_rows, block_columns;  // Padded to whole MCUs.
  i16* coefficients;              // [block row][block column][64], in natural order.

  i16* block(int row, int column) const {
    return coefficients + (size_t(row) * size_t(block_columns) + size_t(column)) * 64;
  }
};

struct Frame {
  // Its coefficients are one array, which `place` gives it.
  Frame(int height, int width, const Sampling& sampling);
  size_t coefficient_count() const;
  Frame& place(i16* coefficients);

  // The top of the frame, down to a row of MCUs that the smoothing of these rows does not pass.
  Frame top_for(int rows) const;
  // Whole columns of MCUs, which give these columns just as the frame does.
  Frame columns_for(RowRange columns) const;

  int height, width, count;
  int most_across = 1, most_down = 1;
  int mcu_rows, mcu_columns;
  int first_mcu_column = 0;  // In the frame of which this is some columns.
  std::array<Component, kMaxComponents> components{};
};

// What a picture is made from.
struct JpegPicture {
  const Frame& frame;
  const Bands* bands;  // If the coefficients are in these, and not in the frame.
  const u16* tables;   // Each component's steps.
  JpegColour colour;
};

// It takes rows of `picture` that start at a multiple of 128, and leaves the blocks that only pad
// an MCU as they are.
void jpeg_forward(const Picture& picture, const u16* tables, RowRange rows, const Frame& frame);
// Writes some rows to `out`. A `halved` picture holds the means of 2 x 2 pixels.
void jpeg_inverse(const JpegPicture& source, bool halved, RowRange rows, const Picture& out);

SharedLayout jpeg_layout(const Model& model, const Frame& frame, int units);

// Copies a component from or to 64 bands from `first` on, one for each frequency in coding order.
void blocks_to_bands(const Component& component, Bands& bands, int first);
void bands_to_blocks(const Bands& bands, int first, const Component& component,
                     RowRange block_rows);

}  // namespace gpc
