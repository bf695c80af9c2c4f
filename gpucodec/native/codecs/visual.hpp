// What the encoder chooses under the visual tuning: the colour axes, and the grades of the cells.
#pragma once

#include "codecs/wavelet_format.hpp"

namespace gpc {

// Brightness is one axis of three, so a channel alone needs this much finer a step to look the
// same.
constexpr double kGreyScale = 0.577;

struct VisualAxes {
  Bytes axes;
  std::vector<float> matrix;   // Their inverse.
  std::vector<double> scales;  // Of each channel's step, for the length that its axis was given.
};

// For RGB, with or without alpha: the principal axes of difference_products in a space of
// brightness and opponent colours.
VisualAxes visual_axes(std::span<const i64> sums, int channels);

// From cell_activities. Errors hide in what is busy, and to a lesser degree in what is bright.
StepMap grade_cells(std::span<const i32> activities, const Picture& shape);

}  // namespace gpc
