// Integer coefficients, arranged as bands: the meeting point of transforms and the entropy coder.
//
// A band is cut into blocks of 32 x 4. Each block has a flag, clear if the block is all zeros. A
// row of blocks with no flag set is never written, and reads as zeros. Any row can be read from 32
// values before its start to 32 past its last block, and holds zeros outside the band.
#pragma once

#include "common/support.hpp"
#include "shared/bands.hpp"

namespace gpc {

struct RowRange {
  int begin, end;
};

struct Band {
  BandRule rule;
  int height, width;
  int block_rows, block_columns;
  size_t stride, first_value, first_flag, first_block_row;
};

class Bands {
 public:
  // `sizes` holds a height and a width for each rule. Values are i32 if `wide`, otherwise i16.
  Bands(std::span<const BandRule> rules, std::span<const i32> sizes, int segment_units, bool wide);

  int count() const { return int(bands_.size()); }
  int segments() const { return segments_; }
  bool wide() const { return wide_; }
  const Band& operator[](int index) const { return bands_[size_t(index)]; }
  size_t widest() const { return widest_; }  // Of the strides.
  size_t flagged(int segment) const;         // Counts blocks.
  std::span<u8> all_flags() { return flags_; }

  RowRange segment_rows(const Band& band, int segment) const {
    const i64 rows = i64(band.rule.unit_rows) * segment_units_;
    return {int(std::min<i64>(segment * rows, band.height)),
            int(std::min<i64>((segment + 1) * rows, band.height))};
  }

  u8* flags(const Band& band, int block_row) {
    return flags_.data() + band.first_flag + size_t(block_row) * size_t(band.block_columns);
  }
  const u8* flags(const Band& band, int block_row) const {
    return const_cast<Bands*>(this)->flags(band, block_row);
  }
  bool stored(const Band& band, int y) const {
    return stored_[band.first_block_row + size_t(y) / kBlockHeight];
  }

  // Makes a row of blocks writable, and zero if it was not stored before.
  void open(const Band& band, int block_row);
  // Marks a row of blocks as zero.
  void discard(const Band& band, int block_row);
  // Sets the flags of a stored row of blocks from its values.
  void update_flags(const Band& band, int block_row);

  template <class Value>
  Value* writable_row(const Band& band, int y) const {
    const size_t row = size_t(y);
    return static_cast<Value*>(values_.data()) + band.first_value +
           (row / kBlockHeight + 1) * kBlockWidth + row * band.stride;
  }
  template <class Value>
  const Value* zero_row() const {
    return reinterpret_cast<const Value*>(zeros_.data()) + kBlockWidth;
  }
  // Zeros where y is outside `visible`.
  template <class Value>
  const Value* row(const Band& band, int y, RowRange visible) const {
    const bool present = y >= visible.begin && y < visible.end && stored(band, y);
    return present ? writable_row<Value>(band, y) : zero_row<Value>();
  }
  template <class Value>
  const Value* row(const Band& band, int y) const {
    return row<Value>(band, y, {0, band.height});
  }

  // Calls f with a value of the type that the bands hold.
  template <class F>
  decltype(auto) visit(F&& f) const {
    return wide_ ? f(i32{}) : f(i16{});
  }

  // Swaps one segment of the predicted bands between values and prediction errors, unless it is
  // in that form already.
  void set_predicted(int segment, bool predicted);
  void assume_predicted(int segment) { predicted_[size_t(segment)] = true; }

  // Copies a whole band from or to a contiguous array.
  void write(int index, const i32* values);
  void read(int index, i32* values) const;

  // Copies the flagged blocks, 128 values each, to `out`, and gives each block its place there, or
  // -1.
  void pack(void* out, i32* places) const;

 private:
  std::vector<Band> bands_;
  int segment_units_, segments_ = 1;
  bool wide_;
  size_t widest_ = 0;
  Memory values_;
  Buffer<i32> zeros_;
  Bytes flags_, stored_, predicted_;
};

}  // namespace gpc
