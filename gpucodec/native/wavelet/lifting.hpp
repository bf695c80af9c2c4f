// Wavelet lifting on rows in flight, with whole-sample symmetric edges and no scaling.
//
// Analysis lifts down the columns and then along the rows; synthesis undoes that in reverse.
#pragma once

#include <tuple>

#include "simd/arithmetic.hpp"
#include "simd/rows.hpp"

namespace gpc {

constexpr int kReach = 4;  // How far four steps look to either side.

// The Nth operation of a direction: analysis adds steps 0 to 3, synthesis subtracts 3 to 0.
template <class Filter, bool Inverse, int N, class V>
GPC_INLINE V lift(V centre, V a, V b) {
  return lifted<Filter, Inverse>(Inverse ? 3 - N : N, centre, a, b);
}

template <class At>
GPC_INLINE void mirror_ends(int width, At at) {
#pragma GCC unroll 4
  for (int i = 1; i <= kReach; ++i) {
    at(-i) = at(width > kReach ? i : mirror(-i, width));
    at(width - 1 + i) = at(width > kReach ? width - 1 - i : mirror(width - 1 + i, width));
  }
}

// Four operations along a row, in registers. Each lags the one before it by a lane, so that it only
// needs the lane to its left, and by a whole turn, so that the four do not wait for each other.
// fetch(j) gives vectors of the samples that the first operation changes, of the others before
// them, and of the others after them. emit(j, fourth, third, previous third) takes the results.
template <class Filter, bool Inverse, class V, bool OthersAreZero = false, class Fetch, class Emit>
GPC_INLINE void lift_along(int width, Fetch fetch, Emit emit) {
  V centre[3] = {}, newest[3] = {}, older[3] = {};
  const auto stage = [&]<int N>() GPC_LAMBDA {
    const V left = shift_in(std::exchange(older[N - 1], newest[N - 1]), newest[N - 1]);
    return std::pair(left, lift<Filter, Inverse, N>(centre[N - 1], left, newest[N - 1]));
  };
  const int last = (width - 1) / 2 / kCount<V> * kCount<V>;
  const auto turn = [&](int j, int stages) GPC_LAMBDA {
    if (stages > 2) std::tie(centre[2], newest[2]) = stage.template operator()<2>();
    if (stages > 1) std::tie(centre[1], newest[1]) = stage.template operator()<1>();
    const auto [changed, before, after] = fetch(std::min(j, last));
    centre[0] = before,
    newest[0] = OthersAreZero ? changed : lift<Filter, Inverse, 0>(changed, before, after);
  };
  turn(-kCount<V>, 1), turn(0, 2), turn(kCount<V>, 3);
  older[2] = newest[2];
  turn(2 * kCount<V>, 3);
  for (int j = 0; j <= last; j += kCount<V>) {
    const auto [left, fourth] = stage.template operator()<3>();
    emit(j, fourth, newest[2], left);
    turn(j + 3 * kCount<V>, 3);
  }
}

// These fill the margins for the two functions below. Do all channels first: a vector load has to
// wait for a recent narrow store.
template <class T>
void mirror_row(T* row, int width) {
  mirror_ends(width, [&](int i) -> T& { return row[i]; });
}
template <class T>
void mirror_halves(T* low, T* high, int width) {
  // Not (i & 1 ? high : low)[i >> 1], which GCC 12 gets wrong under UBSan.
  const auto at = [&](int i) -> T& { return i & 1 ? high[i >> 1] : low[i >> 1]; };
  if (width > 1) mirror_ends(width, at);
}

// Splits a row into its low and high halves. In fixed point a row has two samples or more.
template <class Filter, bool IsLowBand, class T>
void analyse_row(const T* row, int width, T* low, T* high) {
  if (width == 1) return void(low[0] = row[0]);
  using V = Vector<T>;
  V previous{};
  lift_along<Filter, false, V>(
      width,
      [&](int j) GPC_LAMBDA {
        const auto [odd, even] = load_pairs(row + 2 * j + 3);
        return std::array{odd, shift_in(std::exchange(previous, even), even), even};
      },
      [&](int j, V fourth, V third, V) GPC_LAMBDA {
        if constexpr (IsLowBand) fourth = Filter::shrink(fourth);
        store(low + j, fourth), store(high + j, third);
      });
}

// The inverse of analyse_row.
template <class Filter, bool IsLowBand, bool HighIsZero, class T>
void synthesise_row(const T* low, const T* high, int width, T* row) {
  if (width == 1) return void(row[0] = low[0]);
  using V = Vector<T>;
  lift_along<Filter, true, V, HighIsZero>(
      width,
      [&](int j) GPC_LAMBDA {
        V even = load(low + j + 2);
        if constexpr (IsLowBand) even = Filter::grow(even);
        if constexpr (HighIsZero) return std::array{even, V{}, V{}};
        return std::array{even, load(high + j + 1), load(high + j + 2)};
      },
      [&](int j, V fourth, V, V left) GPC_LAMBDA { store_pairs(row + 2 * j, left, fourth); });
}

// Lifts down the columns of the rows in `window`, which arrive one at a time with all their
// channels. The window's ends are mirrored: where they are not the image's, the kReach rows next to
// them come out wrong.
template <class Filter, bool Inverse>
class ColumnLifter {
  using T = typename Filter::Stored;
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
      for (int x = 0, width = width_; x < width; x += kCount<Vector<T>>) {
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
      for (int x = 0; x < width_; x += kCount<Vector<T>>) {
        store(centre + x,
              lift<Filter, Inverse, N>(load(centre + x), load(above + x), load(below + x)));
      }
    }
  }

  int channels_, width_;
  RowRange window_;
  Rows<T> rows_;
};

}  // namespace gpc
