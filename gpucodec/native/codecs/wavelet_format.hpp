// The parameters of a wavelet file: their bytes, and the transforms that they stand for.
#pragma once

#include "codecs/band_format.hpp"

namespace gpc {

// A step's code is a small float: five bits of exponent and eleven of mantissa.
constexpr int kCodesPerOctave = 2048;
constexpr int kFinestCode = kCodesPerOctave, kCoarsestCode = 28 * kCodesPerOctave;
double step_of(int code);
int code_of(double step);  // Of the nearest step that the encoder uses.

// A range outside these would underflow or overflow float32 when scaled.
constexpr double kLeastRange = 0x1p-80, kGreatestRange = 0x1p100;

// Samples from `low` to `high` become (sample - centre) * gain, from -128 to 128 at most.
struct Scaling {
  Scaling(double least = 0, double greatest = 255);
  double low, high, centre, gain;
};

constexpr int kVisualVersion = 2;                    // The first that may hold a visual file.
constexpr int kGradesPerOctave = 3, kEvenGrade = 3;  // That grade leaves a step as it is.

// Everything in a wavelet payload but its segments.
struct WaveletParameters {
  static WaveletParameters read(Reader<>& reader, const Picture& shape, int version);
  Bytes pack() const;

  // Also chooses the arithmetic that suits them.
  void set_codes(std::vector<int> steps);
  // Finds the axes from sums of difference_products. Returns their inverses, for `forward`.
  std::vector<float> rotate(std::span<const i64> sums);

  BandFormat bands(const Models& models) const {
    return {visual ? &models.visual : &models.wavelet, kLevels, kMedian, units, wide};
  }
  // With no matrices there is no colour transform. If `even`, errors count alike in every band
  // and cell, as they do in a file that is not visual.
  Transform forward(std::vector<float> matrices, bool even = false) const;
  Transform inverse(int reduce) const;  // To a picture 2^reduce times smaller.

  Picture shape;
  Scaling scaling{};
  Bytes axes{};              // The colour rotation; empty for none.
  std::vector<int> codes{};  // One step for all channels, or one for each.
  int units = 1;
  bool wide = false, fixed = false, visual = false;
  Bytes coded_map{};                     // Of a visual file.
  std::shared_ptr<const StepMap> map{};  // The same, where the encoder has it at hand.
};

}  // namespace gpc
