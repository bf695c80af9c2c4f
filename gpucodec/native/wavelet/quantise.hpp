// Quantises one 32 x 4 block of a detail band. Reads one coefficient beyond it on every side.
//
// In steps, with `activity` the 1-2-1 weighted mean of min(|c|, cap) over the 3 x 3 around c,
//   |q| = trunc(|c| + min(base + slope * activity, most)):
// a lone coefficient costs many bits, so it must be larger to survive. Each survivor adds
// min(|c|, cap) - gain_offset to the block's gain, and a block whose gain is under skip_threshold
// is skipped.
#pragma once

#include "simd/fixed_point.hpp"
#include "wavelet/wavelet.hpp"

namespace gpc {

// One step, and the arithmetic that uses it.
template <class T>
struct Step;

template <>
struct Step<float> {
  using Integers = I32;
  float size, inverse;

  explicit Step(float step) : size(step), inverse(1 / step) {}
  float times(float factor) const { return factor * size; }
  static float slope(float value) { return value; }
  static GPC_INLINE F32 sloped(F32 activity, float slope) { return activity * slope; }
  static GPC_INLINE F32 mean(F32 a, F32 b) { return (a + b) * 0.5f; }
  GPC_INLINE I32 divide(F32 a) const { return truncate(a * inverse); }
  GPC_INLINE I32 add_gain(I32 sum, F32 gain) const { return sum + divide(gain * 64.0f); }
  static i32 skip_threshold(float steps) { return i32(steps * 64); }
  static GPC_INLINE i32 total(I32 block_gain) { return sum_lanes(block_gain); }
  GPC_INLINE std::array<F32, 1> errors(F32 c, I32 q) const { return {c * inverse - to_float(q)}; }
};

template <>
struct Step<i16> {
  using Integers = I16;
  i16 size;
  int shift;
  i16 reciprocal;  // Unsigned: 2^(15 + shift) / size, rounded up.
  float inverse;

  explicit Step(float step)
      : size(whole_step(step)),
        shift(int(std::bit_width(u32(size - 1)))),
        reciprocal(i16(ceil_div<u32>(1u << (15 + shift), u32(size)))),
        inverse(1 / float(size)) {}
  i16 times(float factor) const { return i16(factor * float(size) + 0.5f); }
  static i16 slope(float value) { return i16(value * 32768); }
  static GPC_INLINE I16 sloped(I16 activity, i16 slope) { return fraction_of(activity, slope); }
  static GPC_INLINE I16 mean(I16 a, I16 b) { return gpc::mean(a, b); }
  // Exactly a / size, for a from 0 to 2^15 - 1.
  GPC_INLINE I16 divide(I16 a) const {
    return I16(U16(high_product(a + a, splat(reciprocal))) >> shift);
  }
  // Gains are not negative and skip_threshold fits 16 bits, so saturation changes no decision.
  static GPC_INLINE I16 add_gain(I16 sum, I16 gain) { return add_clamped(sum, gain); }
  i32 skip_threshold(float steps) const { return times(steps); }
  static GPC_INLINE i32 total(I16 block_gain) {
    return sum_lanes(dot_pairs(block_gain, splat<i16>(1)));
  }
  GPC_INLINE std::array<F32, 2> errors(I16 c, I16 q) const {
    const I32 pairs = I32(c - q * size);
    return {to_float(pairs << 16 >> 16) * inverse, to_float(pairs >> 16) * inverse};
  }
};

template <class T>
class BlockQuantiser {
  using V = Vector<T>;
  using Integers = typename Step<T>::Integers;

 public:
  // The rows of the block, with the one above first and the one below last.
  using Source = std::array<const T*, kBlockHeight + 2>;
  static constexpr int kVectors = kBlockWidth / kCount<V>;
  using Block = Integers[kBlockHeight][kVectors];

  BlockQuantiser(const Rounding& rounding, float step)
      : step_(step),
        base_(step_.times(rounding.base)),
        slope_(Step<T>::slope(rounding.slope)),
        most_(step_.times(rounding.most)),
        cap_(step_.times(rounding.cap)),
        gain_offset_(step_.times(rounding.gain_offset)),
        skip_threshold_(step_.skip_threshold(rounding.skip_threshold)) {}

  // Rounds to the nearest step, as the low band does.
  GPC_INLINE Integers round(V c) const { return with_lift(c, splat(step_.times(0.5f))); }

  // Returns false, leaving `out` undefined, if the block is all zeros.
  GPC_INLINE bool quantise(const Source& rows, int x, Block& out) const {
    V largest{};
    for (int y = 1; y <= kBlockHeight; ++y) {
      for (int i = 0; i < kVectors; ++i)
        largest = vmax(largest, vabs(load(rows[y] + x + i * kCount<V>)));
    }
    if (!any(with_lift(largest, splat(most_)))) return false;

    Integers block_gain{};
    for (int i = 0; i < kVectors; ++i, x += kCount<V>) {
      const auto capped = [&](const T* p) GPC_LAMBDA { return vmin(vabs(load(p)), splat(cap_)); };
      const auto across = [&](int y) GPC_LAMBDA {
        const T* p = rows[y] + x;
        return Step<T>::mean(Step<T>::mean(capped(p - 1), capped(p + 1)), capped(p));
      };
      V above = across(0), middle = across(1);
#pragma GCC unroll 4
      for (int y = 0; y < kBlockHeight; ++y) {
        const V below = across(y + 2),
                activity = Step<T>::mean(Step<T>::mean(above, below), middle);
        const V lift = vmin(base_ + Step<T>::sloped(activity, slope_), splat(most_));
        const Integers q = out[y][i] = with_lift(load(rows[y + 1] + x), lift);
        const V gain = vmax(capped(rows[y + 1] + x) - gain_offset_, V{});
        block_gain = step_.add_gain(block_gain, q == 0 ? V{} : gain);
        above = std::exchange(middle, below);
      }
    }
    return Step<T>::total(block_gain) > skip_threshold_;
  }

  // The block's squared error, in (step / 64)^2. Errors are below 2^6 steps, so the sum fits.
  GPC_INLINE u32 error(const Source& rows, int x) const {
    Block block;
    const bool kept = quantise(rows, x, block);
    I32 sum{};
    for (int y = 0; y < kBlockHeight; ++y) {
      for (int i = 0; i < kVectors; ++i) {
        const V c = load(rows[y + 1] + x + i * kCount<V>);
        for (const F32 e : step_.errors(c, kept ? block[y][i] : Integers{}))
          sum += nearest(e * e * 4096.0f);
      }
    }
    return u32(sum_lanes(sum));
  }

 private:
  GPC_INLINE I32 with_lift(F32 c, F32 lift) const {
    return step_.divide(F32(I32(vabs(c) + lift) | (I32(c) & INT32_MIN)));
  }
  GPC_INLINE I16 with_lift(I16 c, I16 lift) const {
    return with_sign(step_.divide(add_clamped(vabs(c), lift)), c);
  }

  Step<T> step_;
  T base_, slope_, most_, cap_, gain_offset_;
  i32 skip_threshold_;
};

}  // namespace gpc
