// A general wavelet transform of float planes, with the low band at the top left.
#pragma once

#include "common/support.hpp"

namespace gpc {

// Step k adds weights[k] times the neighbours before and after to every odd (k even) or even (k
// odd) sample. A neighbour past the end is replaced by the one on the other side, which for a
// symmetric filter is whole-sample symmetry. Then the low and high halves are multiplied by their
// gains.
template <class T>
struct Scheme {
  T weights[4][2], gains[2];
};

template <class T>
void dwt(const T* in, int height, int width, const Scheme<T>& scheme, int levels, T* out);
template <class T>
void idwt(const T* in, int height, int width, const Scheme<T>& scheme, int levels, T* out);

}  // namespace gpc
