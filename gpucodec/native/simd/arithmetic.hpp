// The arithmetic that the GPU shares, on vectors.
//
// Its templates call primitive operations by name. Vector types belong to no namespace, so their
// overloads must be declared first.
#pragma once

#include "simd/vector.hpp"

namespace gpc {

// The build makes signed integers wrap.
GPC_INLINE I32 wrapping_sum(I32 a, I32 b) { return a + b; }
GPC_INLINE I16 wrapping_sum(I16 a, I16 b) { return a + b; }
GPC_INLINE I32 wrapping_difference(I32 a, I32 b) { return a - b; }
GPC_INLINE I16 wrapping_difference(I16 a, I16 b) { return a - b; }
GPC_INLINE I32 wrapping_product(I32 a, I32 b) { return a * b; }
GPC_INLINE I16 wrapping_product(I16 a, I16 b) { return a * b; }
GPC_INLINE F32 mean(F32 a, F32 b) { return (a + b) * 0.5f; }

}  // namespace gpc

#include "shared/colour.hpp"
#include "shared/contexts.hpp"
#include "shared/lifting.hpp"
#include "shared/quantisation.hpp"

namespace gpc {

// fixed_fill for a vector of steps. Weights lie within 63 of zero.
GPC_INLINE I16 fixed_fills(int weight, I16 steps) {
  return fraction_of(steps, splat(i16(weight * 512)));
}

}  // namespace gpc
