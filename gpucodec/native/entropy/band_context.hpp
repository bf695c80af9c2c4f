// Contexts for the rows of a segment, from coefficients that the decoder already has.
//
// Reads two rows above, two columns to either side, the parent's 3 x 3 cross, and the same place
// in the reference bands. A row is coded as its even columns, then its odd ones, which also see
// both sides.
//
// Capped magnitudes are kept in half the width of the values. So a dot product of neighbouring
// pairs weighs two taps at once, and gives a vector of every second column, in the bands' own type.
#pragma once

#include "entropy/bands.hpp"
#include "entropy/symbol_vectors.hpp"

namespace gpc {

// A piece is 2 * kCount<V> columns of a row, as a vector of the even ones and one of the odd ones.
template <class Value>
using Piece = std::array<Vector<Value>, 2>;

template <class Value>
class SegmentContext {
  static constexpr bool kNarrow = sizeof(Value) == 2;
  static constexpr int kHalfBits = 4 * sizeof(Value);
  using Magnitude = std::conditional_t<kNarrow, u8, i16>;
  using V = Vector<Value>;

 public:
  static constexpr int kWidth = 2 * kCount<V>;
  static_assert(kWidth <= kBlockWidth);

  SegmentContext(const Bands& bands, int segment)
      : bands_(bands),
        places_(size_t(bands.count())),
        present_(bands.layout()->block_rows),
        starts_(bands.widest() / kWidth + 1),
        signs_(bands.widest() / kWidth) {
    size_t size = kBlockWidth;
    for (int index = 0; index < bands.count(); ++index) {
      const RowRange rows = bands.segment_rows(bands[index], segment);
      size += 2 * bands[index].stride;
      places_[size_t(index)] = {rows, size, bands[index].stride, bands[index].first_block_row};
      size += size_t(round_up(rows.end - rows.begin, kBlockHeight)) * bands[index].stride;
    }
    magnitudes_ = Buffer<Magnitude>(size);
  }

  // Calls code(y) for each row of a band that has a flagged block, up to the row of blocks that
  // holds row `end`. That must `remember` each piece.
  template <class Code>
  void for_rows(int index, Code code, int end = INT32_MAX) {
    const Band& band = bands_[index];
    const RowRange rows = places_[size_t(index)].rows;
    int kind = -1;
    for (int top = rows.begin; top < std::min(rows.end, end); top += kBlockHeight) {
      if (!find_pieces(band, top / kBlockHeight)) continue;
      open(index, top, rows);
      for (int y = top; y < std::min(top + kBlockHeight, rows.end); ++y) {
        const bool reweighed = std::exchange(kind, y > rows.begin) != (y > rows.begin);
        if (reweighed) set_weights(band, kind);
        if (reweighed || y == top) find_taps(top);
        offset_ = size_t(y - top) * band.stride;
        if (reweighed || y % 2 == 0) find_parent(band.rule.parent, y / 2);
        code(y);
      }
    }
  }

  // The first column of each flagged piece. A start of -1 follows the last.
  std::span<const int> starts() const { return {starts_.data(), pieces_}; }
  int columns() const { return columns_; }  // In those pieces, and within the band.

  // The weighted magnitudes from everything outside the row.
  GPC_INLINE Piece<Value> activity(int x) const {
    V even = bias_[0], odd = bias_[1];
    const size_t at = offset_ + size_t(x);
    const auto add = [&](const Tap& tap) GPC_LAMBDA {
      const auto pairs = load(tap.row + at);
      even += dot_pairs(pairs, tap.weights[0]), odd += dot_pairs(pairs, tap.weights[1]);
    };
    add(taps_[0]), add(taps_[1]), add(taps_[2]);
#pragma GCC unroll 1
    for (const Tap* tap = taps_ + kNearTaps; tap != taps_end_; ++tap) add(*tap);
    if (parent_[1]) {
      const auto half = [&](int up, int right)
                            GPC_LAMBDA { return widened(parent_[1 - up] + x / 2 + right); };
      const V centre = half(0, 0);
      even += centre * parent_weights_[0], odd += centre * parent_weights_[1];
      if (looks_across_) {
        const V cross = cross_sum(half);
        even += cross * cross_weights_[0], odd += cross * cross_weights_[1];
      }
    }
    return {even, odd};
  }

  // The chance of a negative sign in the even columns of piece i, in eighths.
  GPC_INLINE V even_eighths(size_t i) const {
    return negative_eighths(sign_above_[0] * signs_[i][0]);
  }

  // The table and that chance for its odd columns, which lie between `left` and `right`.
  GPC_INLINE Piece<Value> odd_prior(size_t i, V activity, V left, V right) const {
    const V sides = capped_magnitude(left) + capped_magnitude(right);
    const V signs =
        sign_above_[1] * signs_[i][1] + sign_sides_ * (sign_term(left) + sign_term(right));
    return {table_of(activity + side_weight_ * sides), negative_eighths(signs)};
  }

  GPC_INLINE void remember(size_t i, int x, V even, V odd) const {
    store(top_ + offset_ + x, capped_magnitude(even) | capped_magnitude(odd) << kHalfBits);
    signs_[i] = {sign_term(even), sign_term(odd)};
  }

 private:
  // Pairs of magnitudes, and their weights for an even and for an odd column.
  struct Tap {
    I16 weights[2];
    const Magnitude* row;  // For the first row of the blocks.
  };
  // A dot product of bytes takes weights up to 127, so a heavier tap is listed several times.
  // Each parity's weights add up to 512 at most.
  static constexpr int kHeaviest = kNarrow ? 127 : 512;
  static constexpr int kNearTaps = 3, kMostTaps = 5 + kMaxReferences + 2 * 512 / kHeaviest;

  static GPC_INLINE V widened(const Magnitude* p) {
    if constexpr (kNarrow) {
      return widen_bytes(p);
    } else {
      return widen(p);
    }
  }

  // Null if the row is all zeros, or outside the segment.
  Magnitude* row_of(int index, int y) const {
    const auto& [rows, first, stride, first_block_row] = places_[size_t(index)];
    if (y < rows.begin || y >= rows.end || !present_[first_block_row + size_t(y) / kBlockHeight])
      return nullptr;
    return &magnitudes_[first + size_t(y - rows.begin) * stride];
  }

  bool find_pieces(const Band& band, int block_row) {
    constexpr size_t kEach = kBlockWidth / kWidth;
    const u8* flags = bands_.flags(band, block_row);
    int* starts = starts_.data();
    size_t count = 0;
    for (int block = 0, blocks = band.block_columns; block < blocks; ++block) {
      const size_t flag = flags[block];
      for (size_t i = 0; i < kEach; ++i) starts[count + i] = block * kBlockWidth + int(i) * kWidth;
      count += flag * kEach;
    }
    while (count && starts[count - 1] >= band.width) --count;
    starts[pieces_ = count] = -1;
    if (count)
      columns_ = int(count - 1) * kWidth + std::min(kWidth, band.width - starts[count - 1]);
    return count;
  }

  // Clears a row of blocks, and the two rows above it if they were passed over.
  void open(int index, int top, RowRange rows) {
    const Band& band = bands_[index];
    const size_t above = row_of(index, top - 1) ? 0 : 2 * band.stride;
    present_[band.first_block_row + size_t(top / kBlockHeight)] = true;
    top_ = row_of(index, top);
    std::fill(top_ - above - kBlockWidth, top_ + kBlockHeight * band.stride, 0);
    const Value* values = bands_.row<Value>(band, top - 1, rows);
    for (size_t i = 0; i < pieces_; ++i) {
      const auto [even, odd] = load_pairs(values + starts_[i]);
      signs_[i] = {sign_term(even), sign_term(odd)};
    }
  }

  void set_weights(const Band& band, int kind) {
    const auto& w = band.rule.weights[kind];
    const auto both = [&](int tap) {
      return Piece<Value>{splat(Value(w[0][tap])), splat(Value(w[1][tap]))};
    };
    bias_ = both(kBias), parent_weights_ = both(kParent), cross_weights_ = both(kParentCross);
    side_weight_ = both(kSides)[1], looks_across_ = w[0][kParentCross] || w[1][kParentCross];
    sign_above_ = {splat(Value(band.rule.sign_above[0])), splat(Value(band.rule.sign_above[1]))};
    sign_sides_ = splat(Value(band.rule.sign_sides));
    weighed_end_ = weighed_;
    // For the even column 2i: the weights of two magnitudes; then the same for 2i + 1.
    struct Wanted {
      int source, up, right;
      std::array<int, 4> weights;
    };
    const auto take = [&](Wanted& tap) {
      std::array<int, 4> part;
      for (size_t i = 0; i < 4; ++i)
        tap.weights[i] -= part[i] = std::min(tap.weights[i], kHeaviest);
      const auto pair = [&](size_t i) {
        return I16(splat(Value(part[i] | part[i + 1] << kHalfBits)));
      };
      *weighed_end_++ = {
          {pair(0), pair(2)}, tap.source, tap.right - tap.up * std::ptrdiff_t(band.stride)};
    };
    const auto take_all = [&](Wanted tap) {
      while (tap.weights[0] | tap.weights[1] | tap.weights[2] | tap.weights[3]) take(tap);
    };
    const i32 *e = w[0], *o = w[1];
    Wanted near[kNearTaps] = {
        {-1, 1, -1, {e[kAboveDiagonal], e[kAbove], o[kAboveWide], o[kAboveDiagonal]}},
        {-1, 1, 1, {e[kAboveDiagonal], e[kAboveWide], o[kAbove], o[kAboveDiagonal]}},
        {-1, 2, 0, {e[kTwoAbove], 0, 0, o[kTwoAbove]}}};
    for (Wanted& tap : near) take(tap);
    for (const Wanted& rest : near) take_all(rest);
    take_all({-1, 1, -3, {0, e[kAboveWide], 0, 0}}), take_all({-1, 1, 3, {0, 0, o[kAboveWide], 0}});
    for (int i = 0; i < kMaxReferences && band.rule.references[i] >= 0; ++i)
      take_all(
          {band.rule.references[i], 0, 0, {e[kFirstReference + i], 0, 0, o[kFirstReference + i]}});
  }

  void find_taps(int top) {
    taps_end_ = taps_;
    for (const Weighed* tap = weighed_; tap != weighed_end_; ++tap) {
      const Magnitude* row = tap->source < 0 ? top_ + tap->shift : row_of(tap->source, top);
      *taps_end_ = {{tap->weights[0], tap->weights[1]}, row};
      taps_end_ += row != nullptr;
    }
  }

  void find_parent(int index, int y) {
    parent_[1] = nullptr;
    if (index < 0) return;
    if (!looks_across_) return void(parent_[1] = row_of(index, y));
    for (int i = 0; i < 3; ++i) {
      const Magnitude* row = row_of(index, y + i - 1);
      parent_[i] = row ? row : bands_.zero_row<Magnitude>();
    }
  }

  // A tap of the present band, whatever the row.
  struct Weighed {
    I16 weights[2];
    int source;  // A reference band, or -1 for this one.
    std::ptrdiff_t shift;
  };

  // Of a band's magnitudes.
  struct Place {
    RowRange rows;
    size_t first, stride, first_block_row;
  };

  const Bands& bands_;
  // Each band's rows in the segment, after two rows that are not its own. Strides are the bands'.
  Buffer<Magnitude> magnitudes_;
  Buffer<Place> places_;
  Bytes present_;  // For each row of blocks.

  std::vector<int> starts_;
  size_t pieces_ = 0, offset_ = 0;
  int columns_ = 0;
  Magnitude* top_;
  Buffer<Piece<Value>> signs_;  // Of the row above, for each piece.

  Weighed weighed_[kMostTaps], *weighed_end_;
  Tap taps_[kMostTaps], *taps_end_;
  const Magnitude* parent_[3];
  Piece<Value> bias_, parent_weights_, cross_weights_, sign_above_;
  V side_weight_, sign_sides_;
  bool looks_across_;
};

}  // namespace gpc
