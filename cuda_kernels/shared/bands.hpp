// The geometry of bands, and the rules by which each is coded. See basics.hpp.
#pragma once

#include "basics.hpp"

namespace gpc {

constexpr int kGroup = 4;  // Channels that share a colour transform.

// A block is as wide as a warp, and as a cache line of 16-bit values.
constexpr int kBlockWidth = 32, kBlockHeight = 4, kBlockSize = kBlockWidth * kBlockHeight;
constexpr int kMaxReferences = 8;

// A visual file gives each cell of 16 x 16 pixels a grade, which scales the steps of its details.
constexpr int kCellLevels = 4, kCellSide = 1 << kCellLevels, kGrades = 8;
// A cell's activity is taken on every fourth row, between samples two apart.
constexpr int kActivityInterval = 4, kActivityReach = 2;

// The neighbours whose magnitudes make up a context.
enum Tap {
  kBias,
  kAbove,
  kAboveDiagonal,
  kTwoAbove,
  kAboveWide,
  kSides,
  kParent,
  kParentCross,
  kFirstReference,
  kTaps = kFirstReference + kMaxReferences
};

enum Predictor { kNoPredictor, kMedian, kMean, kPlane, kPredictors };

// How one band is coded, whatever the image's size. Mirrors RULE in backends/protocol.py.
struct BandRule {
  i32 unit_rows;  // Rows of this band in one unit of a segment's height.
  i32 level;      // Bands at or below `reduce` are skipped.
  i32 predictor;
  i32 parent;                      // An earlier band of half the size, or -1.
  i32 references[kMaxReferences];  // Earlier bands of the same size, then -1.
  i32 weights[2][2][kTaps];        // [first row, other rows][even, odd column]
  i32 sign_above[2];               // [even, odd column]
  i32 sign_sides;
  i32 fill_across, fill_down;  // How a zero is estimated from its neighbours.
};

// How the encoder rounds, in steps. See quantisation.hpp.
struct Rounding {
  float base, slope, most, cap;
  float gain_offset, skip_threshold;
};

// A wavelet band's place in the coding order. Orientation 0 is the low band; 1 is high along rows,
// 2 down columns, and 3 both.
GPC_SHARED int band_index(int channels, int levels, int level, int channel, int orientation) {
  if (orientation == 0) return channel;
  return channels + ((levels - level) * channels + channel) * 3 + orientation - 1;
}

GPC_SHARED int activity_level(float sample, float centre, float scale) {
  return clamped(int((sample - centre) * scale + 128), 0, 255);
}

// From the values to the left (a), above (b), and above left (c).
template <class V>
GPC_SHARED V prediction(int predictor, V a, V b, V c) {
  if (predictor == kMean) return (a + b) >> 1;
  if (predictor == kPlane) return (3 * (a + b) - 2 * c + 2) >> 2;
  return clamped(a + b - c, smaller(a, b), larger(a, b));
}

}  // namespace gpc
