// JPEG coefficients as bands, so that the band coder can repack them.
#include "jpeg/frame.hpp"

namespace gpc {

void blocks_to_bands(const Component& component, Bands& bands, int first) {
  for (int y = 0; y < component.block_rows; ++y) {
    for (int k = 0; k < 64; ++k) {
      const Band& band = bands[first + k];
      bands.open(band, y / kBlockHeight);
      i16* out = bands.writable_row<i16>(band, y);
      const i16* in = component.block(y, 0) + kZigzag[size_t(k)];
      for (int x = 0, width = band.width; x < width; ++x) out[x] = in[64 * x];
      if (y % kBlockHeight == kBlockHeight - 1 || y + 1 == band.height)
        bands.update_flags(band, y / kBlockHeight);
    }
  }
}

void bands_to_blocks(const Bands& bands, int first, const Component& component) {
  for (int y = 0; y < component.block_rows; ++y) {
    for (int start = 0; start < component.block_columns; start += kBlockWidth) {
      const int count = std::min(kBlockWidth, component.block_columns - start);
      i16* blocks = component.block(y, start);
      std::fill_n(blocks, 64 * count, 0);
      for (int k = 0; k < 64; ++k) {
        const Band& band = bands[first + k];
        if (k && !bands.flags(band, y / kBlockHeight)[start / kBlockWidth]) continue;
        const i16* in = bands.row<i16>(band, y) + start;
        i16* out = blocks + kZigzag[size_t(k)];
#pragma GCC unroll 8
        for (int x = 0; x < count; ++x) out[64 * x] = in[x];
      }
    }
  }
}

}  // namespace gpc
