// What stack/wavelet.cpp needs of quantise.cpp.
#pragma once

#include "stack/lanes.hpp"

namespace gpc {

// Writes the samples of a fixed-point band to every `spacing`th column of `out`.
void dequantise_band(const Stack& stack, int index, std::span<const Layer> layers, Plane out,
                     int spacing);

}  // namespace gpc
