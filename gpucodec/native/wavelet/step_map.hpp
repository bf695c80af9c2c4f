// The grade of each cell of a picture, and what that comes to along a row of a band.
#pragma once

#include "entropy/models.hpp"

namespace gpc {

struct StepMap {
  StepMap(int height, int width)
      : rows(reduced_size(height, kCellLevels)),
        columns(reduced_size(width, kCellLevels)),
        grades(size_t(rows) * size_t(columns)) {}

  static StepMap decode(ByteView data, int height, int width);
  Bytes encode() const;

  const u8* row(int y) const { return &grades[size_t(y) * size_t(columns)]; }
  // What is expected of a cell, from the grades to its left and above; and how far those differ.
  std::pair<int, int> guess(int y, int x) const {
    const int above = y ? row(y - 1)[x] : x ? row(0)[x - 1] : kGrades / 2;
    const int left = x ? row(y)[x - 1] : above;
    return {(left + above + 1) >> 1, std::abs(left - above)};
  }

  int rows, columns;
  Bytes grades;
};

// For each column of a band, a table's entry for its cell's grade. It remembers the last row.
template <class T>
class GradedRow {
 public:
  GradedRow(const StepMap& map, int level, const float* table)
      : map_(&map), shift_(kCellLevels - level) {
    for (size_t grade = 0; grade < kGrades; ++grade) runs_[grade].fill(T(table[grade]));
  }

  // It may be read to the end of the band's last block.
  const T* operator[](int y) {
    const size_t count = size_t(map_->columns), end = count << shift_;
    if (!values_.data()) {
      values_ = Buffer<T>(end + kBlockWidth);
      std::fill_n(&values_[end], kBlockWidth, runs_[0][0]);
    }
    if (std::exchange(row_, y >> shift_) != y >> shift_) {
      const u8* grades = map_->row(row_);
      T* out = values_.data();
      for (size_t x = 0, pitch = size_t{1} << shift_; x < count; ++x)
        std::memcpy(out + x * pitch, runs_[grades[x]].data(), sizeof(Run));
    }
    return values_.data();
  }

 private:
  using Run = std::array<T, kCellSide / 2>;

  const StepMap* map_;
  int shift_, row_ = -1;
  std::array<Run, kGrades> runs_;
  Buffer<T> values_;
};

}  // namespace gpc
