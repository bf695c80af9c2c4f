#include "entropy/bands.hpp"

#include <numeric>

#include "simd/vector.hpp"

namespace gpc {
namespace {

// A segment's first row is predicted from the left, and the first column from above.
template <int Kind, class Value>
void subtract_prediction(Value* row, const Value* above, int width) {
  int x = width;
  if constexpr (sizeof(Value) == 2 && Kind != kPlane) {  // These forms cannot overflow.
    for (; above && x > kWords; x -= kWords) {
      const int at = x - kWords;
      const I16 a = load(row + at - 1), b = load(above + at), c = load(above + at - 1);
      store(row + at,
            load(row + at) - (Kind == kMean ? (a & b) + ((a ^ b) >> 1)
                                            : a + b - clamped(c, smaller(a, b), larger(a, b))));
    }
  }
  for (; above && x > kLanes; x -= kLanes) {
    const int at = x - kLanes;
    const I32 guess =
        prediction(Kind, widen(row + at - 1), widen(above + at), widen(above + at - 1));
    store_narrow(row + at, widen(row + at) - guess);
  }
  while (--x > 0) {
    row[x] -= Value(above ? prediction<i32>(Kind, row[x - 1], above[x], above[x - 1]) : row[x - 1]);
  }
  if (above) row[0] -= above[0];
}

template <int Kind, class Value>
void add_prediction(Value* row, const Value* above, int width) {
  Value left = row[0] += above ? above[0] : Value{};
  for (int x = 1; x < width; ++x) {
    left = row[x] += Value(above ? prediction<i32>(Kind, left, above[x], above[x - 1]) : left);
  }
}

template <int Kind, class Value>
void swap_prediction(Bands& bands, const Band& band, RowRange rows, bool subtract) {
  for (int i = 0; i < rows.end - rows.begin; ++i) {
    const int y = subtract ? rows.end - 1 - i : rows.begin + i;
    const Value* above = y > rows.begin ? bands.writable_row<Value>(band, y - 1) : nullptr;
    const auto apply = subtract ? subtract_prediction<Kind, Value> : add_prediction<Kind, Value>;
    apply(bands.writable_row<Value>(band, y), above, band.width);
  }
}

}  // namespace

Bands::Bands(SharedLayout layout)
    : layout_(std::move(layout)),
      values_(layout_->values * (wide() ? 4 : 2)),
      zeros_(Buffer<i32>::zeros(widest() + kBlockWidth)),
      flags_(layout_->flags),
      stored_(layout_->block_rows),
      predicted_(size_t(segments())) {}

size_t Bands::flagged(int segment) const {
  size_t blocks = 0;
  for (const Band& band : layout_->bands) {
    const RowRange rows = segment_rows(band, segment);
    blocks += std::accumulate(flags(band, ceil_div(rows.begin, kBlockHeight)),
                              flags(band, ceil_div(rows.end, kBlockHeight)), size_t{0});
  }
  return blocks;
}

void Bands::open(const Band& band, int block_row, int written) {
  if (std::exchange(stored_[band.first_block_row + size_t(block_row)], 1)) return;
  visit([&]<class Value>(Value) {
    Value* row = writable_row<Value>(band, block_row * kBlockHeight);
    std::fill_n(row - kBlockWidth, written ? kBlockWidth : band.block_row_values(), Value{});
    for (int y = 0; written && y < kBlockHeight; ++y, row += band.stride)
      std::fill(row + written, row + band.stride, Value{});
  });
}

void Bands::discard(const Band& band, int block_row) {
  stored_[band.first_block_row + size_t(block_row)] = 0;
  std::fill_n(flags(band, block_row), band.block_columns, 0);
}

void Bands::update_flags(const Band& band, int block_row) {
  visit([&]<class Value>(Value) {
    const Value* top = writable_row<Value>(band, block_row * kBlockHeight);
    u8* out = flags(band, block_row);
    for (int block = 0; block < band.block_columns; ++block, top += kBlockWidth) {
      U32 bits{};
      for (size_t y = 0; y < kBlockHeight; ++y) {
        for (int x = 0; x < kBlockWidth; x += kCount<Vector<Value>>) {
          bits |= load_as<U32>(top + y * band.stride + x);
        }
      }
      out[block] = any(bits);
    }
  });
}

void Bands::set_predicted(int segment, bool predicted) {
  if (std::exchange(predicted_[size_t(segment)], predicted) == predicted) return;
  for (const Band& band : layout_->bands) {
    if (band.rule.predictor == kNoPredictor) continue;
    const RowRange rows = segment_rows(band, segment);
    for (int y = rows.begin; y < rows.end; y += kBlockHeight) open(band, y / kBlockHeight);
    visit([&]<class Value>(Value) {
      const auto swap = band.rule.predictor == kMean    ? swap_prediction<kMean, Value>
                        : band.rule.predictor == kPlane ? swap_prediction<kPlane, Value>
                                                        : swap_prediction<kMedian, Value>;
      swap(*this, band, rows, predicted);
    });
    for (int y = rows.begin; y < rows.end; y += kBlockHeight) update_flags(band, y / kBlockHeight);
  }
}

void Bands::write(int index, const i32* values) {
  const Band& band = (*this)[index];
  for (int y = 0; y < band.height; ++y, values += band.width) {
    open(band, y / kBlockHeight);
    visit(
        [&]<class Value>(Value) { std::copy_n(values, band.width, writable_row<Value>(band, y)); });
  }
  for (int block_row = 0; block_row < band.block_rows; ++block_row) update_flags(band, block_row);
}

void Bands::read(int index, i32* values) const {
  const Band& band = (*this)[index];
  for (int y = 0; y < band.height; ++y, values += band.width) {
    visit([&]<class Value>(Value) { std::copy_n(row<Value>(band, y), band.width, values); });
  }
}

void Bands::pack(void* out, i32* places) const {
  i32 place = 0;
  visit([&]<class Value>(Value) {
    Value* next = static_cast<Value*>(out);
    for (const Band& band : layout_->bands) {
      for (int block_row = 0; block_row < band.block_rows; ++block_row) {
        for (int block = 0; block < band.block_columns; ++block) {
          const bool flagged = flags(band, block_row)[block];
          *places++ = flagged ? place++ : -1;
          for (int y = 0; flagged && y < kBlockHeight; ++y) {
            const Value* row = writable_row<Value>(band, block_row * kBlockHeight + y);
            next = std::copy_n(row + block * kBlockWidth, kBlockWidth, next);
          }
        }
      }
    }
  });
}

}  // namespace gpc
