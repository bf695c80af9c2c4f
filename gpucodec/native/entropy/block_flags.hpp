// Codes which blocks of a segment are empty, with an adaptive binary arithmetic coder.
#pragma once

#include "entropy/bands.hpp"

namespace gpc {

Bytes encode_flags(Bands& bands, int segment);
// Sets the flags of the bands above level `reduce`.
void decode_flags(ByteView data, Bands& bands, int segment, int reduce);

}  // namespace gpc
