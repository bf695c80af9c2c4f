// The vector layer. Stages use the types of lanes.hpp with ordinary operators, and assume no width.
//
// What compilers do not find unaided is in one file for each width. Each defines these:
//
//   shift_in(previous, current)    `current` moved up a lane, behind the last lane of `previous`
//   shift_out(current, next)       `current` moved down a lane, before the first lane of `next`
//   load_spaced(p, distance, n)    a piece every `distance` bytes; past n pieces, the last again
//   store_spaced(p, distance, v, n)
//   load_pairs(p), store_pairs     two vectors of memory as their even and their odd elements
//   doubled(load_half(p))          half a vector of memory, each element twice. Lanewise
//                                  arithmetic may come between the two.
//   widen(p)                       kLanes narrower integers as 32-bit lanes
//   store_narrow(p, v)             the low bits of each 32-bit lane
//   store_words(p, q, a, b)        store_narrow of two vectors whose lanes are from 0 to 65535
//   greater(a, b), negative(a)     a Mask of 32-bit lanes
//   bits(mask)                     bit i for lane i
//   blend(mask, a, b)              a where the mask is set, and otherwise b
//   bits_nonzero(a, b)             bit i for 16-bit lane i of a followed by b
//   any(v)                         whether any bit is set
//   unless_zero(a, test)           a, or zero where `test`, which is not negative, is zero
//   with_sign(magnitude, sign)     where `sign` is zero, `magnitude` must be too
//   fraction_of(a, b)              (a * b + 2^14) >> 15, for b above -2^15
//   gather(table, indices)
//   expand_words(words, set)       consecutive words, dealt to the lanes in `set`; other lanes are
//                                  unspecified. Reads kLanes words.
//   prepend_words(end, v, set)     writes the low halves of those lanes so that they end at `end`,
//                                  and returns their start. May overwrite kLanes words.
//   load_triples, store_triples    kLanes three-byte pixels, one in the low bytes of each lane
//   load_rgb, store_rgb            the channels of kWords three-byte pixels; stored with clamping
#pragma once

#include "simd/fixed_point.hpp"

#if GPC_VECTOR_BYTES == 32
#include "simd/width256.hpp"
#else
#include "simd/width128.hpp"
#endif

namespace gpc {

GPC_INLINE u32 bits_greater(I32 a, I32 b) { return bits(greater(a, b)); }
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

// The size of a set of lanes. The narrowest build has no instruction for it.
GPC_INLINE int count_bits(u32 set) {
  return kLanes == 4 ? int(0x4332322132212110 >> 4 * set & 7) : std::popcount(set);
}

}  // namespace gpc
