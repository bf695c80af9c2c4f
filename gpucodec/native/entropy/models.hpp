// Which bands an image has, in what order, which give context to which, and with what weights.
#pragma once

#include <map>

#include "entropy/layout.hpp"

namespace gpc {

constexpr int kLevels = 5;      // Of the codecs' wavelet transforms.
constexpr int kUnitRows = 128;  // Threads and segments take multiples of this many rows.

// Each component's blocks across and down in an MCU.
using Sampling = std::vector<std::pair<int, int>>;

// A band's place in the coding order.
struct BandPlace {
  std::string kind;
  int unit_rows, level, predictor, parent;
  std::vector<int> references;
};

// The bands of a wavelet transform. With no levels, they are the channels themselves.
std::vector<BandPlace> wavelet_bands(int channels, int levels, int predictor);
// The height and width of each of those. A low half takes the odd sample.
std::vector<i32> wavelet_band_sizes(int height, int width, int channels, int levels);
// A band for each frequency of each component. A unit is four rows of MCUs.
std::vector<BandPlace> jpeg_bands(const Sampling& sampling);

// The height that the encoder gives to segments, in units, for so many of them.
inline int segment_units(int height, size_t segments, int unit_rows = kUnitRows) {
  const size_t units = size_t(ceil_div(height, unit_rows));
  return std::max(2 * kUnitRows / unit_rows, int(ceil_div(units, std::max<size_t>(segments, 1))));
}

// Fitted constants: frequency tables, and weights for each kind of band.
class Model {
 public:
  // Of a kind's rule, only the weights count.
  Model(const Tables& tables, std::map<std::string, BandRule> kinds);

  SharedLayout layout(std::span<const BandPlace> places, std::span<const i32> sizes, int units,
                      bool wide) const;

  // Each thread remembers the last few of these two. `grids` holds the rows and columns of each
  // component's blocks.
  SharedLayout wavelet_layout(int height, int width, int channels, int levels, int predictor,
                              int units, bool wide) const;
  SharedLayout jpeg_layout(const Sampling& sampling, std::span<const i32> grids, int units) const;

 private:
  std::vector<BandRule> rules(std::span<const BandPlace> places) const;

  int number_;  // No other model has it.
  std::shared_ptr<const Tables> tables_;
  std::map<std::string, BandRule> kinds_;
};

// The models that are part of the format.
struct Models {
  Model wavelet, reversible, predicted, jpeg, visual;
};

}  // namespace gpc
