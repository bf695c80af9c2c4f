// Quantisers that feed each sample's result into the next, and so are serial along a row.
// Each takes a plane of `height` x `width`. With no `samples` it decodes `indices` instead.
#pragma once

#include "common/support.hpp"

namespace gpc {

struct Feedback {
  size_t height, width;
  const float* samples;
  i32* indices;
  float* decoded;
};

// Quantises the error of a prediction from decoded neighbours. A step of 1 keeps whole numbers.
void dpcm(const Feedback& plane, int predictor, float step);

// One bit says a step up or down from the sample before. A row starts from `decoded` as given.
void delta_modulate(const Feedback& plane, float step);

// Rounds to whole numbers from 0 to `top`, and spreads each error by Floyd and Steinberg's weights.
void diffuse(const Feedback& plane, i32 top);

}  // namespace gpc
