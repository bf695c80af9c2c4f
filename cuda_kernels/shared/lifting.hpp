// The lifting steps of the three arithmetics. See basics.hpp.
//
// Step k adds change(k, a, b), a function of its two neighbours, to every odd (k even) or even (k
// odd) sample. Analysis applies shrink to each level's low band, and synthesis undoes that by grow.
#pragma once

#include "basics.hpp"

namespace gpc {

struct Cdf97 {
  using Stored = float;
  static constexpr int kSteps = 4;

  template <class V>
  static GPC_SHARED V change(int step, V a, V b) {
    const float weight = step == 0   ? -1.586134342f
                         : step == 1 ? -0.052980118f
                         : step == 2 ? 0.882911076f
                                     : 0.443506852f;
    return weight * (a + b);
  }
  template <bool Inverse, class V>
  static GPC_SHARED V apply(V centre, V change) {
    return Inverse ? centre - change : centre + change;
  }
  template <class V>
  static GPC_SHARED V shrink(V low) {
    return low;
  }
  template <class V>
  static GPC_SHARED V grow(V low) {
    return low;
  }
};

// The same in sixteenths of a level, for 8-bit images. Sums saturate: that only bends a step which
// the inverse bends alike. Each level multiplies its low band by 1 / 1.5133, to undo its own gain.
struct Fixed97 {
  using Stored = i16;
  static constexpr int kSteps = 4;

  // The weights are in 1/32768; the first, less its whole part.
  template <class V>
  static GPC_SHARED V change(int step, V a, V b) {
    const i16 weight = step == 0 ? -19206 : step == 1 ? -1736 : step == 2 ? 28931 : 14533;
    const V sum = add_clamped(a, b), part = fraction_of(sum, weight);
    return step == 0 ? subtract_clamped(part, sum) : part;
  }
  template <bool Inverse, class V>
  static GPC_SHARED V apply(V centre, V change) {
    return Inverse ? subtract_clamped(centre, change) : add_clamped(centre, change);
  }
  template <class V>
  static GPC_SHARED V shrink(V low) {
    return fraction_of(low, i16(21653));
  }
  template <class V>
  static GPC_SHARED V grow(V low) {
    return add_clamped(low, fraction_of(low, i16(16821)));
  }
};

// LeGall's 5/3, on whole numbers.
struct Reversible53 {
  using Stored = i32;
  static constexpr int kSteps = 2;

  template <class V>
  static GPC_SHARED V change(int step, V a, V b) {
    const V sum = wrapping_sum(a, b);
    return step == 0 ? -(sum >> 1) : step == 1 ? wrapping_sum(sum, V{} + 2) >> 2 : V{};
  }
  template <bool Inverse, class V>
  static GPC_SHARED V apply(V centre, V change) {
    return Inverse ? wrapping_difference(centre, change) : wrapping_sum(centre, change);
  }
  template <class V>
  static GPC_SHARED V shrink(V low) {
    return low;
  }
  template <class V>
  static GPC_SHARED V grow(V low) {
    return low;
  }
};

template <class Filter, bool Inverse, class V>
GPC_SHARED V lifted(int step, V centre, V a, V b) {
  return Filter::template apply<Inverse>(centre, Filter::change(step, a, b));
}

}  // namespace gpc
