// Interleaved rANS over signed values. Symbol i uses state i mod `ways`; all states share one
// stream of 16-bit words, in symbol order, so the result does not depend on the vector width.
#pragma once

#include "entropy/tokens.hpp"

namespace gpc {

// Appends the raw bits and the rANS words of one segment to `out`.
void rans_encode(Symbols input, const Tables& built_in, Bytes& out);

}  // namespace gpc
