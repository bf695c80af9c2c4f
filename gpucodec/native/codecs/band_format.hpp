// What the wavelet and the lossless payloads have in common: the bands that end them.
#pragma once

#include "common/fields.hpp"
#include "wavelet/wavelet.hpp"

namespace gpc {

struct BandFormat {
  const Model* model;
  int levels, predictor, units;
  bool wide;

  SharedLayout layout(const Picture& shape) const {
    return model->wavelet_layout(shape.height, shape.width, shape.channels, levels, predictor,
                                 units, wide);
  }
};

// The height of a segment.
inline int read_units(Reader<>& reader) {
  const u64 units = reader.varint();
  if (units == 0 || units > 1 << 20)
    throw Corrupt("a segment height of " + std::to_string(units) + " units is illegal");
  return int(units);
}

inline Corrupt illegal_range(double low, double high) {
  return Corrupt(text("the sample range, %.9g to %.9g, is illegal", low, high));
}

}  // namespace gpc
