// Working rows of samples, which vector code may read and write a little beyond.
#pragma once

#include "entropy/bands.hpp"
#include "simd/lanes.hpp"

namespace gpc {

constexpr int kMargin = 96;  // Usable samples on either side of every row buffer: three vectors.

// Equal rows with margins. Their contents start undefined, and lanes past the width stay so.
template <class T>
class Rows {
 public:
  Rows(int count, int width)
      : pitch_(size_t(round_up(width, kBlockWidth) + kMargin)),
        buffer_(size_t(count) * pitch_ + kMargin) {}
  T* operator[](int index) const { return buffer_.data() + kMargin + size_t(index) * pitch_; }
  size_t pitch() const { return pitch_; }

 private:
  size_t pitch_;
  Buffer<T> buffer_;
};

}  // namespace gpc
