// What a coefficient's neighbours say of its size and its sign. See basics.hpp.
//
// The context is the half-octave of the activity: the sum of the terms below, and of the weighted
// magnitudes in the parent and the references. `w` is the band's weights, by Tap.
#pragma once

#include "bands.hpp"

namespace gpc {

// Weights add up to 512 at most, and the bias is below 512: a sum is below 2^16 or 2^24.
GPC_SHARED constexpr int magnitude_cap(bool wide) { return wide ? 32767 : 127; }

// m(rows up, columns right) is a capped magnitude.
template <class V, class Magnitude>
GPC_SHARED V activity_above(const V* w, Magnitude m) {
  return w[kBias] + w[kAbove] * m(1, 0) + w[kAboveDiagonal] * (m(1, -1) + m(1, 1)) +
         w[kTwoAbove] * m(2, 0);
}
template <class V, class Magnitude>
GPC_SHARED V activity_far_above(const V* w, Magnitude m) {
  return w[kAboveWide] * (m(1, -2) + m(1, 2));
}
template <class Magnitude>
GPC_SHARED auto cross_sum(Magnitude m) {
  return m(1, 0) + m(-1, 0) + m(0, -1) + m(0, 1);
}

template <class V>
GPC_SHARED V sign_term(V value) {
  return clamped(value, -2, 2);
}

// The chance of a negative sign, in eighths. `sign_context` is the weighted sum of sign terms: the
// case for a positive sign, in 1/16 of an eighth.
template <class V>
GPC_SHARED V negative_eighths(V sign_context) {
  return clamped((71 - sign_context) >> 4, 1, 7);
}

}  // namespace gpc
