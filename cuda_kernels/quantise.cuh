// Quantises one 32 x 4 block with a warp. native/wavelet/quantise.hpp explains the rounding.
#pragma once

#include "filters.cuh"

template <class T>
struct Step;

template <>
struct Step<float> {
  float size, inverse;

  GPC_DEVICE explicit Step(float step) : size(step), inverse(1 / step) {}
  GPC_DEVICE float times(float factor) const { return factor * size; }
  static GPC_DEVICE float magnitude(float c) { return fabsf(c); }
  static GPC_DEVICE float sloped(float activity, float slope) { return activity * slope; }
  static GPC_DEVICE float mean(float a, float b) { return (a + b) * 0.5f; }
  GPC_DEVICE int divide(float a, float lift) const { return int((a + lift) * inverse); }
  GPC_DEVICE int scaled_gain(float gain) const { return int(gain * 64.0f * inverse); }
  static GPC_DEVICE int skip_threshold(float steps) { return int(steps * 64); }
  GPC_DEVICE float error(float c, int q) const { return c * inverse - float(q); }
};

template <>
struct Step<int> {
  int size, shift;
  u32 reciprocal;
  float inverse;

  GPC_DEVICE explicit Step(float step)
      : size(whole_step(step)),
        shift(47 - __clz(size - 1)),
        reciprocal(((1u << shift) + size - 1) / size),
        inverse(1 / float(size)) {}
  GPC_DEVICE int times(float factor) const { return int(factor * float(size) + 0.5f); }
  static GPC_DEVICE int magnitude(int c) { return abs(c); }
  static GPC_DEVICE int sloped(int activity, float slope) {
    return fraction_of(activity, int(slope * 32768));
  }
  static GPC_DEVICE int mean(int a, int b) { return (a + b + 1) >> 1; }
  GPC_DEVICE int divide(int a, int lift) const {
    return int(u32(saturated(a + lift)) * reciprocal >> shift);
  }
  static GPC_DEVICE int scaled_gain(int gain) { return gain; }
  GPC_DEVICE int skip_threshold(float steps) const { return times(steps); }
  GPC_DEVICE float error(int c, int q) const { return float(c - q * size) * inverse; }
};

template <class T>
GPC_DEVICE int divide_signed(const Step<T>& step, T c, T lift) {
  const int q = step.divide(Step<T>::magnitude(c), lift);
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
  using S = Step<T>;
  const T cap = step.times(rounding.cap);
  const auto capped = [&](int y, int x) { return smaller(S::magnitude(c.at[y][x]), cap); };
  const auto across = [&](int y) {
    return S::mean(S::mean(capped(y, 0), capped(y, 2)), capped(y, 1));
  };
  int block_gain = 0;
#pragma unroll
  for (int y = 0; y < kBlockHeight; ++y) {
    const T activity = S::mean(S::mean(across(y), across(y + 2)), across(y + 1));
    const T lift = smaller(step.times(rounding.base) + S::sloped(activity, rounding.slope),
                           step.times(rounding.most));
    q[y] = divide_signed(step, c.at[y + 1][1], lift);
    if (q[y])
      block_gain +=
          step.scaled_gain(larger(capped(y + 1, 1) - step.times(rounding.gain_offset), T(0)));
  }
  return warp_sum(block_gain) > step.skip_threshold(rounding.skip_threshold);
}
