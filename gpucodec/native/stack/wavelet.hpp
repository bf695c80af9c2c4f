// The stages of wavelet/wavelet.hpp, for a stack. Its layers have one arithmetic.
#pragma once

#include "stack/stack.hpp"

namespace gpc {

// Colour and lifting. In fixed point the coefficients have yet to be quantised.
Stack transform_stack(SharedLayout layout, std::span<const Layer> layers);
Stack quantise_stack(Stack coefficients, std::span<const Layer> layers);
// For each layer, what `probe` gives for one factor.
std::vector<u64> probe_stack(const Stack& coefficients, std::span<const Layer> layers,
                             float factor);

// The set of layers whose values are too large for 16-bit arithmetic. No encoder writes those.
u32 overflowing_layers(const Stack& stack, Arithmetic arithmetic);
// Writes the layers' pictures.
void synthesise_stack(const Stack& stack, std::span<const Layer> layers);
// The sum of each one's squared errors instead, against its picture.
std::vector<u64> stack_errors(const Stack& stack, std::span<const Layer> layers);

}  // namespace gpc
