// Vectors that hold one value of each layer, and sets of layers.
#pragma once

#include "simd/arithmetic.hpp"
#include "stack/stack.hpp"

namespace gpc {

using Plane = Stack::Plane<I16>;

// All ones in the lanes of a set.
GPC_INLINE I16 layer_mask(u32 set) {
  return (splat(i16(set)) & constant<I16>([](int i) { return 1 << i; })) != 0;
}

template <class F>
GPC_INLINE void for_layers(u32 set, F f) {
  for (; set; set &= set - 1) f(size_t(std::countr_zero(set)));
}

// Calls f(rows, columns) for each block of a band.
template <class F>
GPC_INLINE void for_blocks(const Band& band, F f) {
  for (int y = 0; y < band.height; y += kBlockHeight) {
    for (int x = 0; x < band.width; x += kBlockWidth) {
      f(RowRange{y, std::min(y + kBlockHeight, band.height)},
        RowRange{x, std::min(x + kBlockWidth, band.width)});
    }
  }
}

// Calls f(y, x) for each value of a block.
template <class F>
GPC_INLINE void for_values(RowRange rows, RowRange columns, F f) {
  for (int y = rows.begin; y < rows.end; ++y) {
    for (int x = columns.begin; x < columns.end; ++x) f(y, x);
  }
}

}  // namespace gpc
