// Wavelet lifting on rows in flight, with whole-sample symmetric edges and no scaling.
//
// Step k adds a function of its two neighbours to every odd (k even) or even (k odd) sample.
// Analysis lifts down the columns and then along the rows; synthesis undoes that in reverse.
#pragma once

#include "bands.hpp"
#include "simd.hpp"

namespace gpc {

struct Cdf97 {
  using Sample = float;
  template <int Step>
  static GPC_INLINE F32 change(F32 a, F32 b) {
    constexpr float kWeights[] = {-1.586134342f, -0.052980118f, 0.882911076f, 0.443506852f};
    return kWeights[Step] * (a + b);
  }
};

struct Reversible53 {
  using Sample = i32;
  template <int Step>
  static GPC_INLINE I32 change(I32 a, I32 b) {
    if constexpr (Step == 0) return -((a + b) >> 1);
    if constexpr (Step == 1) return (a + b + 2) >> 2;
    return I32{};
  }
};

constexpr int kReach = 4;    // How far four steps look to either side.
constexpr int kMargin = 48;  // Usable samples on either side of every row buffer.

// The Nth operation of a direction: analysis adds steps 0 to 3, synthesis subtracts 3 to 0.
template <class Filter, bool Inverse, int N, class V>
GPC_INLINE V lift(V centre, V a, V b) {
  if constexpr (Inverse) return centre - Filter::template change<3 - N>(a, b);
  return centre + Filter::template change<N>(a, b);
}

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

// Splits a row into its low and high halves, all four steps in registers. Each step lags the one
// before it, so that it only ever needs the lane to its left. Writes the margins of `row`.
template <class Filter, class T>
void analyse_row(T* row, int width, T* low, T* high) {
  if (width == 1) return void(low[0] = row[0]);
  for (int i = 1; i <= kReach; ++i) {
    row[-i] = row[mirror(-i, width)];
    row[width - 1 + i] = row[mirror(width - 1 + i, width)];
  }
  using V = Vector<T>;
  V e{}, d1{}, s1{}, d2{};
  const auto advance = [&](int j) GPC_LAMBDA {
    const V a = load(row + 2 * j + 3), b = load(row + 2 * j + 3 + kLanes);
    const V even = deinterleave<1>(a, b), even_left = shift_in(std::exchange(e, even), even);
    const V first = lift<Filter, false, 0>(deinterleave<0>(a, b), even_left, even);
    const V first_left = shift_in(std::exchange(d1, first), first);
    const V second = lift<Filter, false, 1>(even_left, first_left, first);
    const V second_left = shift_in(std::exchange(s1, second), second);
    const V third = lift<Filter, false, 2>(first_left, second_left, second);
    return lift<Filter, false, 3>(second_left, shift_in(std::exchange(d2, third), third), third);
  };
  advance(-kLanes);
  for (int j = 0; 2 * j < width; j += kLanes) {
    store(low + j, advance(j));
    store(high + j, d2);
  }
}

// The inverse of analyse_row. Writes the margins of `low` and `high`.
template <class Filter, class T>
void synthesise_row(T* low, T* high, int width, T* row) {
  if (width == 1) return void(row[0] = low[0]);
  const auto at = [&](int i) -> T& { return (i & 1 ? high : low)[i >> 1]; };
  for (int i = 1; i <= kReach; ++i) {
    at(-i) = at(mirror(-i, width));
    at(width - 1 + i) = at(mirror(width - 1 + i, width));
  }
  using V = Vector<T>;
  V s1{}, d1{}, e{}, even, odd;
  const auto advance = [&](int j) GPC_LAMBDA {
    const V high_left = load(high + j + 1);
    const V first = lift<Filter, true, 0>(load(low + j + 2), high_left, load(high + j + 2));
    const V first_left = shift_in(std::exchange(s1, first), first);
    const V second = lift<Filter, true, 1>(high_left, first_left, first);
    const V second_left = shift_in(std::exchange(d1, second), second);
    const V third = lift<Filter, true, 2>(first_left, second_left, second);
    even = shift_in(std::exchange(e, third), third);
    odd = lift<Filter, true, 3>(second_left, even, third);
  };
  advance(-kLanes);
  for (int j = 0; 2 * j < width; j += kLanes) {
    advance(j);
    store(row + 2 * j, interleave<0>(even, odd));
    store(row + 2 * j + kLanes, interleave<1>(even, odd));
  }
}

// Lifts down the columns of the rows in `window`, which arrive one at a time with all their
// channels. The window's ends are mirrored: where they are not the image's, the kReach rows next to
// them come out wrong.
template <class Filter, bool Inverse>
class ColumnLifter {
  using T = typename Filter::Sample;
  static constexpr int kRing = 6;

 public:
  ColumnLifter(int channels, int width, RowRange window)
      : channels_(channels), width_(width), window_(window), rows_(kRing * channels, width) {}

  T* row(int y, int channel = 0) const { return rows_[y % kRing * channels_ + channel]; }
  size_t pitch() const { return rows_.pitch(); }
  RowRange window() const { return window_; }

  // Call once row y is filled. Calls emit(y) for each row that becomes final, in order.
  template <class Emit>
  void push(int y, Emit&& emit) {
    if (window_.end - window_.begin == 1) return emit(y);
    const int last = y + 1 == window_.end ? y + kReach : y;
    for (int n = y + ((y & 1) != Inverse); n <= last; n += 2) {
      advance(n);
      for (int done = std::max(n - 4, window_.begin); done < std::min(n - 2, window_.end); ++done) {
        emit(done);
      }
    }
  }

 private:
  // Applies operation k to row n - 1 - k, for each k.
  void advance(int n) {
    if (n - 5 < window_.begin || n >= window_.end) {
      edge_step<0>(n - 1), edge_step<1>(n - 2), edge_step<2>(n - 3), edge_step<3>(n - 4);
      return;
    }
    for (int c = 0; c < channels_; ++c) {
      T *r0 = row(n, c), *r1 = row(n - 1, c), *r2 = row(n - 2, c);
      T *r3 = row(n - 3, c), *r4 = row(n - 4, c), *r5 = row(n - 5, c);
      for (int x = 0, width = width_; x < width; x += kLanes) {
        const auto v2 = load(r2 + x), v3 = load(r3 + x), v4 = load(r4 + x);
        const auto w1 = lift<Filter, Inverse, 0>(load(r1 + x), v2, load(r0 + x));
        const auto w2 = lift<Filter, Inverse, 1>(v2, v3, w1);
        const auto w3 = lift<Filter, Inverse, 2>(v3, v4, w2);
        const auto w4 = lift<Filter, Inverse, 3>(v4, load(r5 + x), w3);
        store(r1 + x, w1), store(r2 + x, w2), store(r3 + x, w3), store(r4 + x, w4);
      }
    }
  }

  template <int N>
  void edge_step(int y) {
    if (y < window_.begin || y >= window_.end) return;
    for (int c = 0; c < channels_; ++c) {
      T* centre = row(y, c);
      const T* above = row(y > window_.begin ? y - 1 : y + 1, c);
      const T* below = row(y + 1 < window_.end ? y + 1 : y - 1, c);
      for (int x = 0; x < width_; x += kLanes) {
        store(centre + x, lift<Filter, Inverse, N>(load(centre + x), load(above + x), load(below + x)));
      }
    }
  }

  int channels_, width_;
  RowRange window_;
  Rows<T> rows_;
};

}  // namespace gpc
