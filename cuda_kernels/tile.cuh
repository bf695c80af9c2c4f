// Two-dimensional lifting of a tile in shared memory.
//
// The tile is held as its four quadrants: [row parity * 2 + column parity][row / 2][column / 2].
// So every step walks consecutive words, without bank conflicts, and the quadrants end up as the
// subbands. Two cells at each edge of a quadrant come out wrong: they are the halo.
#pragma once

#include "common.cuh"
#include "shared/lifting.hpp"

constexpr int kHalo = 2;

template <class T, int Rows, int Columns>
struct Tile {
  static constexpr int kCells = Rows * Columns;
  T cells[4][kCells];

  GPC_DEVICE T& at(int quadrant, int row, int column) {
    return cells[quadrant][row * Columns + column];
  }

  // Sets each odd or even sample, down the columns or along the rows, to
  // change(sample, the one before, the one after, its row or column in the quadrant).
  template <class Change>
  GPC_DEVICE void step(bool down, bool odd, Change change) {
    const int bit = down ? 2 : 1, stride = down ? Columns : 1;
#pragma unroll 1
    for (int i = thread(); i < kCells - stride; i += kThreads) {
      const int cell = odd ? i : i + stride;
#pragma unroll
      for (int other = 0; other < 2; ++other) {
        const int even_quadrant = other * (3 - bit);
        const T* neighbours = cells[even_quadrant + (odd ? 0 : bit)];
        T& sample = cells[even_quadrant + (odd ? bit : 0)][cell];
        sample = change(sample, neighbours[i], neighbours[i + stride],
                        down ? cell / Columns : cell % Columns);
      }
    }
    __syncthreads();
  }

  // All of a filter's steps in one direction. The tile must have been filled with mirrored edges.
  template <class Filter, bool Inverse>
  GPC_DEVICE void lift(bool down) {
#pragma unroll
    for (int n = 0; n < Filter::kSteps; ++n) {
      const int k = Inverse ? Filter::kSteps - 1 - n : n;
      step(down, k % 2 == 0,
           [k](T centre, T a, T b, int) { return lifted<Filter, Inverse>(k, centre, a, b); });
    }
  }
};
