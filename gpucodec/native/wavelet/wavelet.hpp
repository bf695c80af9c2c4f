// Pictures to bands and back: colour, lifting and quantisation of all levels in one pass over the
// rows, so that nothing but the bands leaves the cache. Threads take separate ranges of rows.
#pragma once

#include <optional>

#include "entropy/bands.hpp"
#include "wavelet/pixels.hpp"
#include "wavelet/step_map.hpp"

namespace gpc {

enum class Arithmetic { kFloat, kFixed, kReversible };

// One direction of a transform.
struct Transform {
  int levels;
  Arithmetic arithmetic;
  float centre, low, high;
  std::vector<float> matrices;  // One for each group of channels.
  std::vector<float> steps;     // One for each band.
  Rounding rounding;
  // With a map, the details up to kCellLevels have an entry for each grade. In analysis it scales
  // the coefficients before the band's step divides them; in synthesis it is the step itself.
  std::shared_ptr<const StepMap> map{};
  std::vector<float> graded{};

  const float* grades_of(int band, int level) const {
    return map && level <= kCellLevels ? &graded[size_t(band * kGrades)] : nullptr;
  }
  template <class T>
  std::optional<GradedRow<T>> graded_row(int band, int level) const {
    if (const float* table = grades_of(band, level)) return GradedRow<T>(*map, level, table);
    return {};
  }
  Colour colour(int first, int channels) const {
    return {first,
            std::min(kGroup, channels - first),
            centre,
            low,
            high,
            &matrices[size_t(first * kGroup)],
            arithmetic == Arithmetic::kReversible};
  }
  int band(int channels, int level, int channel, int orientation) const {
    return band_index(channels, levels, level, channel, orientation);
  }
};

void analyse(const Picture& picture, const Transform& transform, RowRange rows, Bands& bands);

// For each factor, adds an estimate of the squared error in the detail bands to `errors`, were the
// steps multiplied by it. The unit is 1/4096 of the multiplied step, squared. Fixed-point
// coefficients may be `kept`.
void probe(const Picture& picture, const Transform& transform, RowRange rows,
           std::span<const float> factors, u64* errors, Bands* kept = nullptr);

// The same for one band of those kept coefficients; and what `analyse` makes of it, in place.
u64 probe_band(const Bands& bands, int index, const Transform& transform, float factor);
void quantise_band(Bands& bands, int index, const Transform& transform);

// Writes a region of `shape`, which is 2^reduce times smaller than the original, to `out`.
void synthesise(const Bands& bands, const Transform& transform, int reduce, const Picture& shape,
                Region region, const Picture& out);

// The row_error of those rows against `original`, without keeping them.
u64 synthesis_error(const Bands& bands, const Transform& transform, RowRange rows,
                    const Picture& original, float scale);

}  // namespace gpc
