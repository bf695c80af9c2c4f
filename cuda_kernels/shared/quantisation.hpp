// How detail coefficients are rounded, and restored. See basics.hpp.
//
// In steps, with `activity` the 1-2-1 weighted mean of min(|c|, cap) over the 3 x 3 around c,
//   |q| = trunc(|c| + min(base + slope * activity, most)):
// a lone coefficient costs many bits, so it must be larger to survive. Each survivor adds
// min(|c|, cap) - gain_offset to its block's gain, and a block under skip_threshold is skipped.
#pragma once

#include "bands.hpp"

namespace gpc {

constexpr float kGainUnits = 64;            // To a step, so that gains are summed as integers.
constexpr float kErrorUnits = 4096;         // To a squared step, for the same reason.
constexpr float kMostErrorUnits = 1 << 20;  // Of one float sample, so that sums of squares fit.

// The sizes in a Rounding, at one step. T is float, or a whole number in fixed point.
template <class T>
struct Thresholds {
  T base, slope, most, cap, gain_offset, half;
  int skip;
};

// In fixed point a step is a whole number, small enough that twice it fits 16 bits.
GPC_SHARED int whole_step(float step) { return int(clamped(step + 0.5f, 1.0f, 16000.0f)); }

GPC_SHARED Thresholds<float> thresholds(const Rounding& r, float step) {
  return {r.base * step,
          r.slope,
          r.most * step,
          r.cap * step,
          r.gain_offset * step,
          0.5f * step,
          int(r.skip_threshold * kGainUnits)};
}
GPC_SHARED i16 nearest_multiple(float factor, int step) { return i16(factor * float(step) + 0.5f); }
GPC_SHARED Thresholds<i16> thresholds(const Rounding& r, int step) {
  return {nearest_multiple(r.base, step),          i16(r.slope * 32768),
          nearest_multiple(r.most, step),          nearest_multiple(r.cap, step),
          nearest_multiple(r.gain_offset, step),   nearest_multiple(0.5f, step),
          nearest_multiple(r.skip_threshold, step)};
}

// a * reciprocal >> (15 + shift) is exactly a / step, for a from 0 to 2^15 - 1.
struct Reciprocal {
  int shift;
  u32 value;

  GPC_SHARED explicit Reciprocal(int step)
      : shift(bit_length(u32(step - 1))), value(ceil_div(1u << (15 + shift), u32(step))) {}
};

template <class V>
GPC_SHARED V smoothed(V before, V centre, V after) {
  return mean(mean(before, after), centre);
}

// What is added to a magnitude before it is divided by the step.
template <class V>
GPC_SHARED V rounding_offset(const Thresholds<float>& t, V activity) {
  return smaller(t.base + activity * t.slope, V{} + t.most);
}
template <class T, class V>
GPC_SHARED V rounding_offset(const Thresholds<T>& t, V activity) {
  return smaller(t.base + fraction_of(activity, t.slope), V{} + t.most);
}
template <class T, class V>
GPC_SHARED V gain_of(const Thresholds<T>& t, V capped_magnitude) {
  return larger(capped_magnitude - t.gain_offset, V{});
}

// The probe samples a large band on diagonals: every fourth block at level 1, every second at 2.
// Under 64 rows, too few blocks would be left.
GPC_SHARED int probe_interval(int height, int level) {
  return height < 64 ? 1 : larger(8 >> level, 1);
}

// A zero is estimated from the sums of its opposite neighbours, with weights in 1/64 of a step.
constexpr float kFillUnits = 64;
GPC_SHARED int fixed_fill(int weight, int step) { return (weight * step + 32) >> 6; }
template <class V>
GPC_SHARED V fill_term(V sum) {
  return clamped(sum, -3, 3);
}

}  // namespace gpc
