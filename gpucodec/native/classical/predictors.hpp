// The spatial predictors: 1 to 7 are those of lossless JPEG, and 8 is the median of JPEG-LS.
#pragma once

#include "common/support.hpp"

namespace gpc {

GPC_INLINE i32 half(i32 v) { return v >> 1; }
GPC_INLINE float half(float v) { return v / 2; }

// From the samples to the left (a), above (b) and above left (c).
template <class T>
GPC_INLINE T predict(int predictor, T a, T b, T c) {
  switch (predictor) {
    case 1:
      return a;
    case 2:
      return b;
    case 3:
      return c;
    case 4:
      return a + b - c;
    case 5:
      return a + half(b - c);
    case 6:
      return b + half(a - c);
    case 7:
      return half(a + b);
    default:
      return std::clamp(a + b - c, std::min(a, b), std::max(a, b));
  }
}

// The first row is predicted from the left, the first column from above, and their corner from
// `start`. `sample` points at one of a row of pixels `step` apart, and `above` is null in row one.
template <class T, class Sample>
GPC_INLINE T predict_at(int predictor, const Sample* sample, const Sample* above, bool first_column,
                        std::ptrdiff_t step, T start) {
  if (first_column) return above ? *above : start;
  return above ? predict<T>(predictor, sample[-step], *above, above[-step]) : sample[-step];
}

}  // namespace gpc
