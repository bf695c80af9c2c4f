// What the encoders learn of a picture before they transform it. All of it is exact.
#pragma once

#include "wavelet/pixels.hpp"

namespace gpc {

// The least and greatest sample. NaN or infinity shows in one of them.
std::pair<double, double> sample_range(const Picture& picture);

// For each group of channels, 4 x 4 sums of products of vertical differences, over every
// `interval`th row. Samples become (sample - centre) * scale, and differences are truncated.
std::vector<i64> difference_products(const Picture& picture, float centre, float scale,
                                     int interval);

// Two sums for each cell, over all its channels and columns in every kActivityInterval'th row from
// the second: of the distances to the samples kActivityReach to the right and below, and of the
// samples. The last row and column stand for those beyond. Samples deeper than 8 bits first
// become their activity_level.
std::vector<i32> cell_activities(const Picture& picture, float centre, float scale);

// Twice a pixel, less the one to its right and the one below, at every `gap`th row and column that
// has those: all of the first channel, then of the second and of the third.
std::vector<i32> colour_details(const Picture& picture, int gap);

// The weights of the reversible colour transform that leave the least of those.
std::pair<int, int> colour_weights(std::span<const i32> details);

// Which tables of ranks are worth a closer look, by a sample of about kPackingSample pixels.
// `samples` is the size of the image, of which `picture` may itself be such a sample.
constexpr int kPackingSample = 1 << 14, kMostColours = 256;
struct PackingHints {
  bool few_colours, sparse_values;
};
PackingHints packing_hints(const Picture& picture, size_t samples);

}  // namespace gpc
