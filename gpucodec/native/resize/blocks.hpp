// Resizes a component of a JPEG in the DCT domain, with no samples made.
//
// With T the DCT of each block of a line and R the resampling of its samples, coefficients are
// multiplied by T R T', which is zero but for a few 8 x 8 parts near its diagonal.
#pragma once

#include "jpeg/frame.hpp"

namespace gpc {

struct BlockTarget {
  i16* out;                  // [block row][block column][kept]
  std::span<const u8> kept;  // The natural positions of the frequencies that are wanted.
  bool dequantized;
};

// Part of a line of samples, and how many it becomes.
struct Stretch {
  double start, length;
  int size;
};

// By the bilinear filter. The last block is filled out with the last sample.
void resize_blocks(const Component& in, const u16* steps, Stretch down, Stretch across, bool flip,
                   const BlockTarget& target);

// Each `from` blocks of a line become `to`, by a matrix; and the blocks of the result that are
// wanted.
struct Regrouping {
  int from, to;
  const double* matrix;  // [8 to][8 from], of multiples of 2^-14.
  RowRange wanted;
};

// Exactly, and rounded once. A short last group of `in` is filled out with its last block.
void regroup_blocks(const Component& in, const u16* steps, Regrouping down, Regrouping across,
                    const BlockTarget& target);

}  // namespace gpc
