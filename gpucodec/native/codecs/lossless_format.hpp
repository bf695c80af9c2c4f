// The fields of a lossless payload, and the transform that they stand for.
#pragma once

#include <optional>

#include "codecs/band_format.hpp"

namespace gpc {

constexpr int kMapped = 8;  // The flag of a payload that has a table of ranks.

using ColourWeights = std::pair<int, int>;  // Of the reversible transform, in 1/16.

// How an array of whole numbers from `low` to `high` is turned into bands.
struct LosslessMethod {
  // `type` is that of the coded array. A table is passed over.
  static LosslessMethod read(Reader<>& reader, SampleType type);
  Bytes pack(SampleType type, ByteView table) const;

  int levels() const { return predictor ? 0 : kLevels; }
  BandFormat bands(const Models& models) const;
  Transform transform(int channels) const;  // It serves both directions.

  int predictor;  // None for the wavelet.
  std::optional<ColourWeights> colour;
  int low, high, units;
};

}  // namespace gpc
