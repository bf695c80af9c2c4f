// The vector layer. Stages use the types of lanes.hpp with ordinary operators, and assume no width.
//
// What compilers do not find unaided is in one file for each width. Each defines these:
//
//   shift_in(previous, current)    `current` moved up a lane, behind the last lane of `previous`
//   shift_out(current, next)       `current` moved down a lane, before the first lane of `next`
//   load_pieces(place)             piece i from place(i)
//   load_spaced(p, distance, n)    a piece every `distance` bytes; past n pieces, the last again
//   store_spaced(p, distance, v, n)
//   load_pairs(p), store_pairs     two vectors of memory as their even and their odd elements
//   widen_bytes(p)                 kWords bytes as 16-bit lanes
//   widen(p)                       kLanes narrower integers as 32-bit lanes
//   store_narrow(p, v)             the low bits of each 32-bit lane
//   pick_bytes(v, order)           within each piece; zero where the order is 128
//   join_words(a, b)               the low half of each 32-bit lane of a, and the high half of b
//   dot_pairs(bytes, b)            as for 16-bit lanes, on bytes that are all below 128
//   bits_nonzero(a, b)             bit i for 16-bit lane i of a followed by b
//   any(v)                         whether any bit is set
//   unless_zero(a, test)           a, or zero where `test`, which is not negative, is zero
//   with_sign(magnitude, sign)     where `sign` is zero, `magnitude` must be too
//   fraction_of(a, b)              (a * b + 2^14) >> 15, for b above -2^15
//   gather(table, indices)         the low and the high halves of the entries at 16-bit indices
//   take_words(words, mask)        deals consecutive words to the lanes of the mask, and zeros to
//                                  the rest, and moves on. Reads kWords words.
//   prepend_words(words, v, mask)  writes those lanes so that they end at `words`, and moves back.
//                                  May overwrite kWords words.
//   load_triples, store_triples    kLanes three-byte pixels, one in the low bytes of each lane
//   load_rgb, store_rgb            the channels of kWords three-byte pixels; stored with clamping
#pragma once

#include "simd/fixed_point.hpp"

#if GPC_VECTOR_BYTES == 64
#include "simd/width512.hpp"
#elif GPC_VECTOR_BYTES == 32
#include "simd/width256.hpp"
#else
#include "simd/width128.hpp"
#endif

namespace gpc {

GPC_INLINE u32 bits_nonzero(I16 a) { return u32(bits_nonzero(a, I16{})); }
GPC_INLINE I16 fraction_of(I16 a, i16 b) { return fraction_of(a, splat(b)); }

template <class T>
GPC_INLINE void store_narrow(T* p, I16 v) {
  store(p, __builtin_convertvector(v, typename VectorOf<T, kWords>::type));
}

GPC_INLINE i32 sum_lanes(I32 v) {
  if constexpr (kLanes > 8) v += shuffle(v, v, [](int i) { return (i ^ 8) % kLanes; });
  if constexpr (kLanes > 4) v += shuffle(v, v, [](int i) { return (i ^ 4) % kLanes; });
  v += shuffle(v, v, [](int i) { return i ^ 2; });
  return v[0] + v[1];
}

}  // namespace gpc
