// Quantises one 32 x 4 block of a detail band. Reads one coefficient beyond it on every side.
// shared/quantisation.hpp explains the rounding.
#pragma once

#include "simd/arithmetic.hpp"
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
  GPC_INLINE I32 divide(F32 a) const { return truncate(a * inverse); }
  GPC_INLINE I32 add_gain(I32 sum, F32 gain) const { return sum + divide(gain * kGainUnits); }
  static GPC_INLINE i32 total(I32 block_gain) { return sum_lanes(block_gain); }
  GPC_INLINE std::array<F32, 1> errors(F32 c, I32 q) const { return {c * inverse - to_float(q)}; }
};

template <>
struct Step<i16> {
  using Integers = I16;
  int size;
  Reciprocal reciprocal;
  float inverse;

  explicit Step(float step) : size(whole_step(step)), reciprocal(size), inverse(1 / float(size)) {}
  // Exactly a / size, for a from 0 to 2^15 - 1.
  GPC_INLINE I16 divide(I16 a) const {
    return I16(U16(high_product(a + a, splat(i16(reciprocal.value)))) >> reciprocal.shift);
  }
  // Gains are not negative and the threshold fits 16 bits, so saturation changes no decision.
  static GPC_INLINE I16 add_gain(I16 sum, I16 gain) { return add_clamped(sum, gain); }
  static GPC_INLINE i32 total(I16 block_gain) {
    return sum_lanes(dot_pairs(block_gain, splat<i16>(1)));
  }
  GPC_INLINE std::array<F32, 2> errors(I16 c, I16 q) const {
    const I32 pairs = I32(c - q * i16(size));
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
      : step_(step), limits_(thresholds(rounding, step_.size)) {}

  // Rounds to the nearest step, as the low band does.
  GPC_INLINE Integers round(V c) const { return with_offset(c, splat(limits_.half)); }

  // Returns false, leaving `out` undefined, if the block is all zeros.
  GPC_INLINE bool quantise(const Source& rows, int x, Block& out) const {
    V largest{};
    for (int y = 1; y <= kBlockHeight; ++y) {
      for (int i = 0; i < kVectors; ++i)
        largest = larger(largest, vabs(load(rows[y] + x + i * kCount<V>)));
    }
    if (!any(with_offset(largest, splat(limits_.most)))) return false;

    Integers block_gain{};
    for (int i = 0; i < kVectors; ++i, x += kCount<V>) {
      const auto capped = [&](const T* p)
                              GPC_LAMBDA { return smaller(vabs(load(p)), splat(limits_.cap)); };
      const auto across = [&](int y) GPC_LAMBDA {
        const T* p = rows[y] + x;
        return smoothed(capped(p - 1), capped(p), capped(p + 1));
      };
      V above = across(0), middle = across(1);
#pragma GCC unroll 4
      for (int y = 0; y < kBlockHeight; ++y) {
        const V below = across(y + 2);
        const V offset = rounding_offset(limits_, smoothed(above, middle, below));
        const Integers q = out[y][i] = with_offset(load(rows[y + 1] + x), offset);
        const V gain = gain_of(limits_, capped(rows[y + 1] + x));
        block_gain = step_.add_gain(block_gain, q == 0 ? V{} : gain);
        above = std::exchange(middle, below);
      }
    }
    return Step<T>::total(block_gain) > limits_.skip;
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
          sum += nearest(e * e * kErrorUnits);
      }
    }
    return u32(sum_lanes(sum));
  }

 private:
  GPC_INLINE I32 with_offset(F32 c, F32 offset) const {
    return step_.divide(F32(I32(vabs(c) + offset) | (I32(c) & INT32_MIN)));
  }
  GPC_INLINE I16 with_offset(I16 c, I16 offset) const {
    return with_sign(step_.divide(add_clamped(vabs(c), offset)), c);
  }

  Step<T> step_;
  Thresholds<T> limits_;
};

}  // namespace gpc
