// A file of one of the native codecs, on its way to a picture.
#pragma once

#include <variant>

#include "codecs/container.hpp"
#include "codecs/lossless_format.hpp"
#include "codecs/wavelet_format.hpp"
#include "jpeg/markers.hpp"

namespace gpc {

// It points into its data, and at the models. Making one reads only headers.
class Coded {
 public:
  // A wavelet or lossless payload that holds `shape`, to be decoded 2^reduce times smaller.
  Coded(const Models& models, int codec, const Picture& shape, ByteView payload, int reduce);
  // A JPEG for which is_dct holds.
  Coded(JpegFile file, int reduce);
  // The same, from its skeleton and what follows that in a repacked payload.
  Coded(const Models& models, JpegFile skeleton, ByteView rest, int reduce);

  Picture result() const { return shape.reduced(reduce); }

  // The host's part. It fills `bands` or, for a JPEG that is not repacked, `coefficients`.
  void entropy_decode(int threads);
  // Writes the result, and lets go of what entropy_decode made. Calls that if it has not been.
  void render(void* out, int threads);

  // Of bands: the levels that synthesis leaves out, and the rest of it.
  int skipped_levels() const { return jpeg() ? 0 : std::min(reduce, format.levels); }
  Transform inverse() const;
  Arithmetic arithmetic() const {
    const auto* wavelet = std::get_if<WaveletParameters>(&fields);
    return !wavelet         ? Arithmetic::kReversible
           : wavelet->fixed ? Arithmetic::kFixed
                            : Arithmetic::kFloat;
  }
  // Of a JPEG: after entropy_decode, its frame with `coefficients` in place.
  const JpegFile* jpeg() const { return std::get_if<JpegFile>(&fields); }
  Frame blocks();

  Picture shape;
  int reduce;
  std::variant<std::monostate, WaveletParameters, LosslessMethod, JpegFile> fields;
  BandFormat format{};  // It has no model unless there are bands.
  ByteView segments;
  std::optional<Bands> bands;
  Buffer<i16> coefficients;
};

}  // namespace gpc
