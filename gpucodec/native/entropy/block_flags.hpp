// Codes which blocks of a segment are empty, with an adaptive binary arithmetic coder.
#pragma once

#include "entropy/layout.hpp"

namespace gpc {

// `flags` has a byte for each block of the layout.
Bytes encode_flags(const Layout& layout, ByteView flags, int segment);
// Sets the flags of the bands above level `reduce`.
void decode_flags(ByteView data, const Layout& layout, std::span<u8> flags, int segment,
                  int reduce);

}  // namespace gpc
