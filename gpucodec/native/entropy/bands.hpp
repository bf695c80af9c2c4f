// Integer coefficients, arranged as bands: the meeting point of transforms and the entropy coder.
//
// A band is cut into blocks of 32 x 4. Each block has a flag, clear if the block is all zeros. A
// row of blocks with no flag set is never written, and reads as zeros. Any row can be read from 32
// values before its start to 32 past its last block, and holds zeros outside the band.
#pragma once

#include "entropy/layout.hpp"

namespace gpc {

// Asks the cache for a row of a block, and for the values on either side of it.
template <class Value>
GPC_INLINE void fetch_around(const Value* start) {
  __builtin_prefetch(start - 1), __builtin_prefetch(start), __builtin_prefetch(start + kBlockWidth);
}

class Bands {
 public:
  explicit Bands(SharedLayout layout);  // All zeros.

  const SharedLayout& layout() const { return layout_; }
  int count() const { return int(layout_->bands.size()); }
  int segments() const { return layout_->segments; }
  bool wide() const { return layout_->wide; }
  const Band& operator[](int index) const { return layout_->bands[size_t(index)]; }
  size_t widest() const { return layout_->widest; }
  RowRange segment_rows(const Band& band, int segment) const {
    return layout_->segment_rows(band, segment);
  }

  size_t flagged(int segment) const;  // Counts blocks.
  std::span<u8> all_flags() { return flags_; }
  u8* flags(const Band& band, int block_row) {
    return flags_.data() + band.first_flag + size_t(block_row) * size_t(band.block_columns);
  }
  const u8* flags(const Band& band, int block_row) const {
    return const_cast<Bands*>(this)->flags(band, block_row);
  }
  bool stored(const Band& band, int y) const {
    return stored_[band.first_block_row + size_t(y) / kBlockHeight];
  }

  // Makes a row of blocks writable, and zero if it was not stored before, but for the first
  // `written` columns, which the caller will fill.
  void open(const Band& band, int block_row, int written = 0);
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
    return wide() ? f(i32{}) : f(i16{});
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
  SharedLayout layout_;
  Memory values_;
  Buffer<i32> zeros_;
  Bytes flags_, stored_, predicted_;
};

}  // namespace gpc
