// From a coefficient to its rANS symbol: the token, and where it goes. See basics.hpp.
#pragma once

#include "basics.hpp"

namespace gpc {

constexpr int kDirectTokens = 16;  // Magnitudes below this are their own token.

// Larger magnitudes get two tokens an octave, and their remaining bits are stored raw.
GPC_SHARED u32 token_of(u32 magnitude) {
  if (magnitude < kDirectTokens) return magnitude;
  const u32 raw = u32(bit_length(magnitude)) - 2;
  return 8 + 2 * raw + (magnitude >> raw);
}
GPC_SHARED int raw_bit_count(u32 token) { return token < kDirectTokens ? 0 : int(token / 2) - 5; }

// A symbol is one coefficient, ready for rANS: context (6 bits), token (6), the chance of a
// negative sign in eighths (3; none for a zero), and whether it is negative (1).
template <class T>
GPC_SHARED T make_symbol(T context, T token, T eighths, T negative) {
  return context << 10 | token << 4 | eighths << 1 | negative;
}

}  // namespace gpc
