// The entropy coder for bands. A segment is a horizontal strip of all the bands, coarse ones first,
// and depends on no other segment.
#pragma once

#include "entropy/bands.hpp"
#include "entropy/tokens.hpp"

namespace gpc {

// Each segment's bytes.
std::vector<Bytes> encode_bands(Bands& bands, int threads);

// One segment, from symbols that were formed elsewhere, and the flags of all blocks.
Bytes encode_symbols(const Layout& layout, ByteView flags, int segment, Symbols symbols);

// The symbols of a segment, and its large magnitudes.
std::pair<std::vector<u16>, std::vector<u32>> segment_symbols(Bands& bands, int segment);

// The tokens of a segment, counted by context.
Histogram segment_histogram(Bands& bands, int segment);

// What they cost under the built-in tables, in 1/256 bit.
u64 segment_cost(Bands& bands, int segment);

// Fills the bands whose level is above `reduce`. If the `needed` rows of each band are given,
// decoding ends after the last of them, and passes over segments that hold none.
void decode_bands(std::span<const ByteView> segments, Bands& bands, int reduce, int threads,
                  std::span<const RowRange> needed = {});

}  // namespace gpc
