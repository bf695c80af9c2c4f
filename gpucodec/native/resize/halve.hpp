// Halves a picture by the means of 2 x 2 pixels.
#pragma once

#include "wavelet/pixels.hpp"

namespace gpc {

// An odd last row or column is paired with itself. Whole numbers round half up. `out` may be `in`.
void halve(const Picture& in, void* out);

}  // namespace gpc
