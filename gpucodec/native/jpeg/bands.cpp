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

void bands_to_blocks(const Bands& bands, int first, const Component& component,
                     RowRange block_rows) {
  const int width = component.block_columns;
  for (int y = block_rows.begin; y < block_rows.end; ++y) {
    const i16* rows[64];
    for (size_t k = 0; k < 64; ++k) rows[kZigzag[k]] = bands.row<i16>(bands[first + int(k)], y);
    for (int x = 0; x < width; x += kWords) {
      i16 tail[64 * kWords];
      i16* out = width - x < kWords ? tail : component.block(y, x);
      for (size_t u = 0; u < 8; ++u) {
        Block block;
#pragma GCC unroll 8
        for (size_t v = 0; v < 8; ++v) block[v] = load(rows[8 * u + v] + x);
        block = transpose(block);
#pragma GCC unroll 8
        for (size_t b = 0; b < 8; ++b) store_spaced(out + 64 * b + 8 * u, 8 * 128, block[b]);
      }
      if (out == tail) std::copy_n(tail, 64 * (width - x), component.block(y, x));
    }
  }
}

}  // namespace gpc
