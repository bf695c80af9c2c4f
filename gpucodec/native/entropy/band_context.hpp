// Contexts for one row of a band, from coefficients that the decoder already has.
//
// Reads two rows above, two columns to either side, the parent's 3 x 3 cross, and the same place
// in the reference bands. A row is coded as its even columns, then its odd ones, which also see
// both sides. Sums are formed in the bands' own type: magnitudes are capped so that they fit.
#pragma once

#include "entropy/bands.hpp"
#include "entropy/tokens.hpp"
#include "simd/arithmetic.hpp"

namespace gpc {

template <class Value>
class RowContext {
  static constexpr bool kNarrow = sizeof(Value) == 2;
  static constexpr Value kCap = magnitude_cap(!kNarrow);

 public:
  using V = Vector<Value>;
  static constexpr int kWidth = 2 * kLanes;

  RowContext(const Bands& bands, const Band& band, int segment)
      : bands_(bands), band_(band), rows_(bands.segment_rows(band, segment)) {
    const BandRule& rule = band.rule;
    const auto source = [&](int index) {
      return Source{&bands[index], bands.segment_rows(bands[index], segment)};
    };
    if (rule.parent >= 0) parent_source_ = source(rule.parent);
    for (; sources_ < kMaxReferences && rule.references[sources_] >= 0; ++sources_) {
      reference_source_[sources_] = source(rule.references[sources_]);
    }
    sign_above_ = alternate(rule.sign_above[0], rule.sign_above[1]);
    sign_sides_ = splat(Value(rule.sign_sides));
  }

  // Within a row of blocks, the rows must come in order.
  void start_row(int y) {
    if (const int kind = y > rows_.begin; std::exchange(kind_, kind) != kind) {
      const auto& weights = band_.rule.weights[kind];
      looks_across_ = weights[0][kParentCross] || weights[1][kParentCross];
      parent_y_ = -1;
      looks_wide_ = weights[0][kAboveWide] || weights[1][kAboveWide];
      for (int tap = 0; tap < kFirstReference + sources_; ++tap)
        weights_[tap] = alternate(weights[0][tap], weights[1][tap]);
    }
    if (parent_source_.band && std::exchange(parent_y_, y / 2) != y / 2) {
      for (int i = !looks_across_; i < 2 + looks_across_; ++i)
        parent_[i] = row_of(parent_source_, y / 2 + i - 1);
    }
    if (y % kBlockHeight) {
      two_above_ = std::exchange(above_, bands_.writable_row<Value>(band_, y - 1));
      for (int i = 0; i < references_; ++i) reference_[i].row += reference_[i].stride;
      return;
    }
    above_ = bands_.row<Value>(band_, y - 1, rows_);
    two_above_ = bands_.row<Value>(band_, y - 2, rows_);
    references_ = 0;
    for (int i = 0; i < sources_; ++i) {
      const Value* row = row_of(reference_source_[i], y);
      reference_[references_] = {row, &weights_[kFirstReference + i],
                                 reference_source_[i].band->stride};
      references_ += row != bands_.zero_row<Value>();
    }
  }

  // Evidence about the columns of one vector from x on: weighted magnitudes, and the case for a
  // positive sign in 1/16 of an eighth.
  struct Evidence {
    V activity, sign_context;
  };

  // From everything outside the row.
  GPC_INLINE Evidence outside(int x) const {
    return {weighted_sum(x), sign_above_ * sign_term(load(above_ + x))};
  }

  // Adds the values to either side, for the odd columns only.
  GPC_INLINE Evidence with_sides(Evidence known, V left, V right) const {
    const V sign_context = sign_sides_ * (sign_term(left) + sign_term(right));
    return {known.activity + weights_[kSides] * (capped(left) + capped(right)),
            known.sign_context + (sign_context & alternate(0, -1))};
  }

  static GPC_INLINE V capped(V v) {
    using Unsigned = std::make_unsigned_t<Value>;  // The most negative value is its own opposite.
    return V(smaller(Vector<Unsigned>(vabs(v)), splat<Unsigned>(kCap)));
  }

  // The chance of a negative sign, in 1/65536.
  static GPC_INLINE V negative_chance(V sign_context) {
    return negative_eighths(sign_context) << 13;
  }

  // Sums are from 1 to 2^24 - 1, whatever the values are.
  // This gives the context times 1024: the float's exponent, and the first bit of its mantissa.
  static GPC_INLINE I32 table(I32 activity) {
    return (I32(to_float(activity)) - (127 << 23)) >> 22 << kTableBits;
  }

  // The vectors that cover kWidth columns.
  static constexpr int kVectors = kNarrow ? 1 : 2;
  using Piece = std::array<V, kVectors>;

  // Values that are not negative, by the parity of their column.
  template <int Parity>
  static GPC_INLINE I32 columns(const Piece& v) {
    if constexpr (kNarrow) {
      return Parity ? I32(U32(v[0]) >> 16) : I32(v[0]) & 0xffff;
    } else {
      return deinterleave<Parity>(v[0], v[1]);
    }
  }
  static GPC_INLINE Piece merge(I32 even, I32 odd) {
    if constexpr (kNarrow) {
      return {V((even & 0xffff) | odd << 16)};
    } else {
      return {interleave<0>(even, odd), interleave<1>(even, odd)};
    }
  }

 private:
  struct Source {
    const Band* band = nullptr;
    RowRange visible;
  };
  const Value* row_of(const Source& source, int y) const {
    return bands_.row<Value>(*source.band, y, source.visible);
  }

  static GPC_INLINE V alternate(i32 even, i32 odd) { return merge(splat(even), splat(odd))[0]; }
  static GPC_INLINE V magnitude(const Value* p) { return capped(load(p)); }

  GPC_INLINE V weighted_sum(int x) const {
    const auto nearby = [&](int up, int right) GPC_LAMBDA {
      return magnitude((up == 1 ? above_ : two_above_) + x + right);
    };
    V sum = activity_above(weights_, nearby);
    if (looks_wide_) sum += activity_far_above(weights_, nearby);
    if (parent_source_.band) {
      const auto half = [&](int up, int right) GPC_LAMBDA {
        return capped(load_half(parent_[1 - up] + x / 2 + right));
      };
      sum += weights_[kParent] * doubled(half(0, 0));
      if (looks_across_) sum += weights_[kParentCross] * doubled(cross_sum(half));
    }
    const auto term = [&](int i) GPC_LAMBDA {
      return *reference_[i].weight * magnitude(reference_[i].row + x);
    };
    if (references_ > 0) sum += term(0);
    if (references_ > 1) sum += term(1);
#pragma GCC unroll 1
    for (int i = 2; i < references_; ++i) sum += term(i);
    return sum;
  }

  const Bands& bands_;
  const Band& band_;
  RowRange rows_;
  Source parent_source_, reference_source_[kMaxReferences];
  int sources_ = 0, kind_ = -1, parent_y_ = -1;
  bool looks_wide_ = false, looks_across_ = false;  // Taps that a model may do without.
  V weights_[kTaps], sign_above_, sign_sides_;
  const Value *above_, *two_above_, *parent_[3];
  struct {
    const Value* row;
    const V* weight;
    size_t stride;
  } reference_[kMaxReferences];
  int references_;
};

// The half-octave of each lane, taken as unsigned and not zero: its context, if it is an activity.
GPC_INLINE I16 half_octaves(I16 v) {
  const auto of = [](U32 half) GPC_LAMBDA { return I32(to_float(I32(half))); };
  return I16(of(U32(v) & 0xffff) >> 22 | (of(U32(v) >> 16) >> 6 & ~0xffff)) - 2 * 127;
}
GPC_INLINE I32 half_octaves(I32 v) { return (I32(to_float(v)) >> 22) - 2 * 127; }

// token_of, for magnitudes below 2^24.
template <class V>
GPC_INLINE V tokens_of(V magnitudes) {
  return smaller(magnitudes, half_octaves(magnitudes | 1) + 8);
}

// The flagged part of a row of blocks, as the first column of each piece of 2 * kLanes columns.
class Pieces {
 public:
  explicit Pieces(const Bands& bands) : bands_(bands), starts_(bands.widest() / kWidth + 1) {}

  // Returns whether there are any. A start of -1 follows the last.
  bool find(const Band& band, int block_row) {
    const u8* flags = bands_.flags(band, block_row);
    int* starts = starts_.data();
    size_t count = 0;
    for (int block = 0, blocks = band.block_columns; block < blocks; ++block) {
      const size_t flag = flags[block];
      for (size_t i = 0; i < kEach; ++i) starts[count + i] = block * kBlockWidth + int(i) * kWidth;
      count += flag * kEach;
    }
    while (count && starts[count - 1] >= band.width) --count;
    starts[count_ = count] = -1;
    if (count)
      columns_ = int(count - 1) * kWidth + std::min(kWidth, band.width - starts[count - 1]);
    return count;
  }
  std::span<const int> starts() const { return {starts_.data(), count_}; }
  int columns() const { return columns_; }

 private:
  static constexpr int kWidth = 2 * kLanes;
  static constexpr size_t kEach = kBlockWidth / kWidth;
  const Bands& bands_;
  std::vector<int> starts_;
  size_t count_ = 0;
  int columns_ = 0;
};

}  // namespace gpc
