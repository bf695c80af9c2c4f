// Contexts for one row of a band, from coefficients that the decoder already has.
//
// Reads two rows above, two columns to either side, the parent's 3 x 3 cross, and the same place
// in the reference bands. A row is coded as its even columns, then its odd ones, which also see
// both sides. Sums are formed in the bands' own type: magnitudes are capped so that they fit.
#pragma once

#include "bands.hpp"
#include "tokens.hpp"

namespace gpc {

// 2 * kLanes neighbouring columns, as 32-bit lanes.
struct Columns {
  I32 even, odd;
};

template <class Value>
class RowContext {
  using V = Vector<Value>;
  static constexpr bool kNarrow = sizeof(Value) == 2;
  // Weights add up to 512 at most, and the bias is below 512: a sum is below 2^16 or 2^24.
  static constexpr Value kCap = kNarrow ? 127 : 32767;

 public:
  static constexpr int kWidth = 2 * kLanes;

  RowContext(const Bands& bands, const Band& band, int segment)
      : bands_(bands), band_(band), segment_(segment), rows_(bands.segment_rows(band, segment)) {}

  void start_row(int y) {
    const BandRule& rule = band_.rule;
    if (y < rows_.begin + 2 || !started_) {
      const auto& weights = rule.weights[y > rows_.begin];
      for (int tap = 0; tap < kTaps; ++tap) {
        weights_[tap] = lane_numbers<V>() & 1 ? splat(Value(weights[1][tap]))
                                              : splat(Value(weights[0][tap]));
      }
      side_weight_ = splat(weights[1][kSides]);
      started_ = true;
    }
    above_ = bands_.row<Value>(band_, y - 1, rows_);
    two_above_ = bands_.row<Value>(band_, y - 2, rows_);
    for (int i = 0; i < 3; ++i) parent_[i] = other_row(rule.parent, y / 2 + i - 1);
    references_ = 0;
    for (int i = 0; i < kMaxReferences && rule.references[i] >= 0; ++i) {
      const Value* row = other_row(rule.references[i], y);
      if (row != bands_.zero_row<Value>()) reference_[references_++] = {row, kFirstReference + i};
    }
  }

  static GPC_INLINE Columns split(const Value* p) {
    if constexpr (kNarrow) {
      const I32 pairs = load_as<I32>(p);
      return {pairs << 16 >> 16, pairs >> 16};
    } else {
      return {deinterleave<0>(load(p), load(p + kLanes)), deinterleave<1>(load(p), load(p + kLanes))};
    }
  }
  static GPC_INLINE void merge(Value* p, Columns values) {
    if constexpr (kNarrow) {
      store(p, (values.even & 0xffff) | values.odd << 16);
    } else {
      store(p, interleave<0>(values.even, values.odd));
      store(p + kLanes, interleave<1>(values.even, values.odd));
    }
  }

  // The weighted magnitudes of everything outside the row.
  GPC_INLINE Columns activity(int x) const {
    if constexpr (kNarrow) {
      const U32 pairs = U32(weighted_sum(x));
      return {I32(pairs & 0xffff), I32(pairs >> 16)};
    } else {
      const I32 low = weighted_sum(x), high = weighted_sum(x + kLanes);
      return {deinterleave<0>(low, high), deinterleave<1>(low, high)};
    }
  }
  GPC_INLINE I32 side_activity(I32 left, I32 right) const {
    const I32 cap = splat<i32>(kCap), sum = vmin(vabs(left), cap) + vmin(vabs(right), cap);
    return kNarrow ? small_product(sum, side_weight_) : sum * side_weight_;
  }

  // Evidence for a positive sign from the row above, in 1/16 of an eighth.
  GPC_INLINE Columns lean(int x) const {
    const auto [even, odd] = split(above_ + x);
    return {signed_product(vclamp(even, -2, 2), band_.rule.sign_above[0]),
            signed_product(vclamp(odd, -2, 2), band_.rule.sign_above[1])};
  }
  GPC_INLINE I32 side_lean(I32 left, I32 right) const {
    return signed_product(vclamp(left, -2, 2) + vclamp(right, -2, 2), band_.rule.sign_sides);
  }
  static GPC_INLINE I32 eighths(I32 lean) { return vclamp((lean + 72) >> 4, 1, 7); }

  // The mask keeps the table look-up in bounds whatever a damaged file made of the sum.
  static GPC_INLINE I32 context(I32 activity) {
    return I32(vmin(U32(half_octave(activity)), splat<u32>(kContexts - 1)));
  }

 private:
  const Value* other_row(int index, int y) const {
    if (index < 0) return bands_.zero_row<Value>();
    return bands_.row<Value>(bands_[index], y, bands_.segment_rows(bands_[index], segment_));
  }

  // Both factors fit 16 bits.
  static GPC_INLINE I32 signed_product(I32 a, i32 b) {
#if defined(GPC_X86)
    return I32(GPC_X86(madd_epi16)(I64(a), I64(splat(b & 0xffff))));
#else
    return a * b;
#endif
  }

  static GPC_INLINE V capped(V v) { return vmin(vabs(v), splat(kCap)); }
  static GPC_INLINE V magnitude(const Value* p) { return capped(load(p)); }

  GPC_INLINE V weighted_sum(int x) const {
    V sum = weights_[kBias] + weights_[kAbove] * magnitude(above_ + x) +
            weights_[kAboveDiagonal] * (magnitude(above_ + x - 1) + magnitude(above_ + x + 1)) +
            weights_[kTwoAbove] * magnitude(two_above_ + x) +
            weights_[kAboveWide] * (magnitude(above_ + x - 2) + magnitude(above_ + x + 2));
    if (band_.rule.parent >= 0) {
      // Only the low half of each of these vectors lies over the row.
      const int p = x / 2;
      const V centre = magnitude(parent_[1] + p);
      const V cross = magnitude(parent_[0] + p) + magnitude(parent_[2] + p) +
                      magnitude(parent_[1] + p - 1) + magnitude(parent_[1] + p + 1);
      sum += weights_[kParent] * interleave<0>(centre, centre) +
             weights_[kParentCross] * interleave<0>(cross, cross);
    }
    for (int i = 0; i < references_; ++i) {
      sum += weights_[reference_[i].tap] * magnitude(reference_[i].row + x);
    }
    return sum;
  }

  const Bands& bands_;
  const Band& band_;
  int segment_;
  RowRange rows_;
  bool started_ = false;
  V weights_[kTaps];
  I32 side_weight_;
  const Value *above_, *two_above_, *parent_[3];
  struct {
    const Value* row;
    int tap;
  } reference_[kMaxReferences];
  int references_;
};

// The flagged part of a row of blocks, as the first column of each piece of 2 * kLanes columns.
class Pieces {
 public:
  void find(const Bands& bands, const Band& band, int block_row) {
    constexpr int kWidth = 2 * kLanes;
    starts_.resize(band.stride / kWidth);
    const u8* flags = bands.flags(band, block_row);
    count_ = 0;
    for (int x = 0; x < band.width; x += kWidth) {
      starts_[count_] = x;
      count_ += flags[x / kBlockWidth];
    }
    columns_ = count_ ? int(count_ - 1) * kWidth + std::min(kWidth, band.width - back()) : 0;
  }
  std::span<const int> starts() const { return {starts_.data(), count_}; }
  int columns() const { return columns_; }

 private:
  int back() const { return starts_[count_ - 1]; }

  std::vector<int> starts_;
  size_t count_ = 0;
  int columns_ = 0;
};

}  // namespace gpc
