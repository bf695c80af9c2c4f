#include "classical/feedback.hpp"

#include <cmath>

#include "classical/predictors.hpp"

namespace gpc {

static i32 nearest_index(float x) {
  return i32(std::floor(std::fmin(std::fmax(x, -1e9f), 1e9f) + 0.5f));
}

void dpcm(const Feedback& plane, int predictor, float step) {
  for (size_t y = 0, i = 0; y < plane.height; ++y) {
    for (size_t x = 0; x < plane.width; ++x, ++i) {
      float* here = plane.decoded + i;
      float guess = predict_at(predictor, here, y ? here - plane.width : nullptr, x == 0, 1, 0.0f);
      if (step == 1) guess = std::floor(guess);
      if (plane.samples) plane.indices[i] = nearest_index((plane.samples[i] - guess) / step);
      *here = guess + float(plane.indices[i]) * step;
    }
  }
}

void delta_modulate(const Feedback& plane, float step) {
  for (size_t y = 0, i = 0; y < plane.height; ++y) {
    if (plane.samples) plane.indices[i] = 0;
    float level = plane.decoded[i++];
    for (size_t x = 1; x < plane.width; ++x, ++i) {
      if (plane.samples) plane.indices[i] = plane.samples[i] > level;
      plane.decoded[i] = level += plane.indices[i] ? step : -step;
    }
  }
}

void diffuse(const Feedback& plane, i32 top) {
  std::vector<float> current(plane.width + 2), below(plane.width + 2);
  for (size_t y = 0, i = 0; y < plane.height; ++y) {
    for (size_t x = 1; x <= plane.width; ++x, ++i) {
      const float wanted = std::fmin(std::fmax(plane.samples[i], 0.0f), float(top)) + current[x];
      plane.indices[i] = std::clamp(nearest_index(wanted), 0, top);
      const float share = (wanted - (plane.decoded[i] = float(plane.indices[i]))) / 16;
      current[x + 1] += 7 * share;
      below[x - 1] += 3 * share, below[x] += 5 * share, below[x + 1] += share;
    }
    current.swap(below);
    std::ranges::fill(below, 0.0f);
  }
}

}  // namespace gpc
