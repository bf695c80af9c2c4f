// Quantises one 32 x 4 block with a warp. shared/quantisation.hpp explains the rounding.
#pragma once

#include "filters.cuh"
#include "shared/quantisation.hpp"

template <class T>
struct Step;

template <>
struct Step<float> {
  float size, inverse;

  GPC_DEVICE explicit Step(float step) : size(step), inverse(1 / step) {}
  static GPC_DEVICE float magnitude(float c) { return fabsf(c); }
  GPC_DEVICE int divide(float a, float offset) const { return int((a + offset) * inverse); }
  GPC_DEVICE int in_gain_units(float gain) const { return int(gain * kGainUnits * inverse); }
  GPC_DEVICE float error(float c, int q) const { return c * inverse - float(q); }
};

template <>
struct Step<int> {
  int size;
  Reciprocal reciprocal;
  float inverse;

  GPC_DEVICE explicit Step(float step)
      : size(whole_step(step)), reciprocal(size), inverse(1 / float(size)) {}
  static GPC_DEVICE int magnitude(int c) { return abs(c); }
  GPC_DEVICE int divide(int a, int offset) const {
    return int(u32(add_clamped(a, offset)) * reciprocal.value >> (15 + reciprocal.shift));
  }
  static GPC_DEVICE int in_gain_units(int gain) { return gain; }
  GPC_DEVICE float error(int c, int q) const { return float(c - q * size) * inverse; }
};

template <class T>
GPC_DEVICE int divide_signed(const Step<T>& step, T c, T offset) {
  const int q = step.divide(Step<T>::magnitude(c), offset);
  return c < 0 ? -q : q;
}

// This lane's column of a block, and its neighbours: [row + 1][column + 1].
template <class T>
struct Neighbourhood {
  T at[kBlockHeight + 2][3];
};

// Returns whether the block is kept.
template <class T>
GPC_DEVICE bool quantise(const Neighbourhood<T>& c, const Rounding& rounding, const Step<T>& step,
                         int (&q)[kBlockHeight]) {
  const auto limits = thresholds(rounding, step.size);
  const auto capped = [&](int y, int x) {
    return smaller(Step<T>::magnitude(c.at[y][x]), T(limits.cap));
  };
  const auto across = [&](int y) { return smoothed(capped(y, 0), capped(y, 1), capped(y, 2)); };
  int gain = 0;
#pragma unroll
  for (int y = 0; y < kBlockHeight; ++y) {
    const T activity = smoothed(across(y), across(y + 1), across(y + 2));
    q[y] = divide_signed(step, c.at[y + 1][1], rounding_offset(limits, activity));
    if (q[y]) gain += step.in_gain_units(gain_of(limits, capped(y + 1, 1)));
  }
  return warp_sum(gain) > limits.skip;
}
