// shared/symbols.hpp and shared/contexts.hpp on whole vectors, of 16-bit or 32-bit lanes.
#pragma once

#include "entropy/tokens.hpp"
#include "simd/arithmetic.hpp"

namespace gpc {

template <class V>
GPC_INLINE V capped_magnitude(V v) {
  using Unsigned =
      std::make_unsigned_t<Element<V>>;  // The most negative value is its own opposite.
  return V(
      smaller(Vector<Unsigned>(vabs(v)), splat<Unsigned>(magnitude_cap(sizeof(Unsigned) == 4))));
}

// 1024 times the half-octave of a lane that is unsigned, and from 1 to 2^24 - 1: the exponent of
// its float, and the first bit of the mantissa. Of an activity, that is where its table starts.
GPC_INLINE I32 table_of(I32 v) { return (I32(to_float(v)) - (127 << 23)) >> 22 << kTableBits; }
GPC_INLINE I16 table_of(I16 v) {
  const I32 even = I32(to_float(I32(v) & 0xffff)), odd = I32(to_float(I32(U32(v) >> 16)));
  return (join_words(even >> 12, odd << 4) & i16(0xfc00)) - i16(127 << 11);
}

// token_of, on unsigned lanes.
GPC_INLINE I16 tokens_of(I16 magnitudes) {
  return I16(smaller(U16(magnitudes), U16(table_of(magnitudes | 1) >> kTableBits) + 8));
}

}  // namespace gpc
