// Puts coefficients, or the samples of a lossless frame, into a standard JPEG file.
#pragma once

#include "jpeg/markers.hpp"

namespace gpc {

// How the coefficients are coded, which does not change the picture.
struct JpegStyle {
  bool optimize = false, progressive = false;
  int restart = 0;
};

// What else a file says: whole application segments, and the flags of our own.
struct JpegMetadata {
  ByteView segments;
  int flags = 0;
};

// Sets the blocks that only pad an MCU. `tables` has each component's steps.
Bytes write_jpeg(const Frame& frame, const u16* tables, JpegColour colour, JpegStyle style,
                 JpegMetadata metadata, int threads);

Bytes write_lossless_jpeg(const Picture& picture, int precision, int predictor,
                          JpegMetadata metadata);

// The segments that define Annex K's four tables.
Bytes standard_huffman_segments();

}  // namespace gpc
