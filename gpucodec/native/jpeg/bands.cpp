// JPEG coefficients as bands, so that the band coder can repack them.
#include "jpeg/dct.hpp"
#include "jpeg/frame.hpp"

namespace gpc {

// Row u of kWords neighbouring blocks, transposed, is a vector of each of eight bands.
void blocks_to_bands(const Component& component, Bands& bands, int first) {
  const int width = component.block_columns;
  for (int y = 0; y < component.block_rows; ++y) {
    i16* rows[64];
    for (size_t k = 0; k < 64; ++k) {
      const Band& band = bands[first + int(k)];
      if (y % kBlockHeight == 0) bands.open(band, y / kBlockHeight);
      rows[kZigzag[k]] = bands.writable_row<i16>(band, y);
    }
    for (int x = 0; x < width; x += kWords) {
      const i16* in = component.block(y, x);
      i16 tail[64 * kWords];
      if (const int count = 64 * (width - x); count < 64 * kWords)
        std::fill(std::copy_n(in, count, tail), std::end(tail), 0), in = tail;
      for (size_t u = 0; u < 8; ++u) {
        Block block;
#pragma GCC unroll 8
        for (size_t b = 0; b < 8; ++b) block[b] = I16(load_spaced(in + 64 * b + 8 * u, 8 * 128));
        block = transpose(block);
#pragma GCC unroll 8
        for (size_t v = 0; v < 8; ++v) store(rows[8 * u + v] + x, block[v]);
      }
    }
    if (y % kBlockHeight < kBlockHeight - 1 && y + 1 < component.block_rows) continue;
    for (int k = 0; k < 64; ++k) bands.update_flags(bands[first + k], y / kBlockHeight);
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
