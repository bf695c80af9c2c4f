// The spatial predictors: 1 to 7 are those of lossless JPEG, and 8 is the median of JPEG-LS.
#pragma once

#include "support.hpp"

namespace gpc {

constexpr int kMedianPredictor = 8;

// From the samples to the left (a), above (b) and above left (c).
GPC_INLINE i32 predict(int predictor, i32 a, i32 b, i32 c) {
  switch (predictor) {
    case 1: return a;
    case 2: return b;
    case 3: return c;
    case 4: return a + b - c;
    case 5: return a + ((b - c) >> 1);
    case 6: return b + ((a - c) >> 1);
    case 7: return (a + b) >> 1;
    default: return std::clamp(a + b - c, std::min(a, b), std::max(a, b));
  }
}

// The first row is predicted from the left, the first column from above, and their corner from
// `start`. `sample` points at one of a row of pixels `step` apart, and `above` is null in row one.
template <class T>
GPC_INLINE i32 predict_at(int predictor, const T* sample, const T* above, bool first_column, std::ptrdiff_t step, i32 start) {
  if (first_column) return above ? *above : start;
  return above ? predict(predictor, sample[-step], *above, above[-step]) : sample[-step];
}

}  // namespace gpc
