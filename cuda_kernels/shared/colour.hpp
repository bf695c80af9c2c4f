// The integer colour transforms of the wavelet codecs. See basics.hpp.
#pragma once

#include "basics.hpp"

namespace gpc {

// The fixed-point matrix holds 2^11 times the forward transform, which is applied to 2^8 times the
// centred sample, and 2^15 times the inverse. What lies between is in sixteenths of a level.
template <class V>
GPC_SHARED V to_fixed_point(V sample) {
  return (sample - 128) * 256;
}
template <class V>
GPC_SHARED V from_fixed_point(V mixed) {
  return fraction_of(mixed, i16(2048)) + 128;
}

template <class V>
GPC_SHARED V sixteenths(int weight, V v) {
  return wrapping_sum(wrapping_product(V{} + i16(weight), v), V{} + 8) >> 4;
}

// With U = R - G and V = B - G, (R, G, B) becomes (G + alpha/16 (U + V), U, V - beta/16 U).
template <class V>
GPC_SHARED void decorrelate(int alpha, int beta, V& first, V& second, V& third) {
  const V u = first - second, v = third - second;
  first = second + sixteenths(alpha, u + v), second = u, third = v - sixteenths(beta, u);
}
template <class V>
GPC_SHARED void recorrelate(int alpha, int beta, V& first, V& second, V& third) {
  const V u = second, v = wrapping_sum(third, sixteenths(beta, u));
  second = wrapping_difference(first, sixteenths(alpha, wrapping_sum(u, v)));
  first = wrapping_sum(u, second), third = wrapping_sum(v, second);
}

}  // namespace gpc
