// A file of one of the native codecs, on its way to a picture.
#pragma once

#include <variant>

#include "codecs/container.hpp"
#include "codecs/lossless_format.hpp"
#include "codecs/wavelet_format.hpp"
#include "jpeg/markers.hpp"
#include "resize/blocks.hpp"
#include "resize/resample.hpp"

namespace gpc {

inline Strided strided(const Picture& p, Region part) {
  const auto deep = std::ptrdiff_t(p.sample_bytes()), across = deep * p.channels,
             down = across * p.width;
  return {static_cast<u8*>(p.data) + part.rows.begin * down + part.columns.begin * across,
          part.height(),
          part.width(),
          p.channels,
          ResampledType(p.type),
          down,
          across,
          deep};
}

// It points into its data, and at the models. Making one reads only headers.
class Coded {
 public:
  // A wavelet or lossless payload that holds `shape`, to be decoded 2^reduce times smaller.
  Coded(const Models& models, int version, int codec, const Picture& shape, ByteView payload,
        int reduce);
  // A JPEG for which is_dct holds.
  Coded(JpegFile file, int reduce);
  // The same, from its skeleton and what follows that in a repacked payload.
  Coded(const Models& models, JpegFile skeleton, ByteView rest, int reduce);

  Picture result() const { return shape.reduced(reduce); }

  // The host's part. It fills `bands` or, for a JPEG that is not repacked, `coefficients`.
  // It may leave out what `region` does not need.
  void entropy_decode(int threads);
  // Writes the result, and lets go of what entropy_decode made. Calls that if it has not been.
  void render(void* out, int threads);
  // The same for `region` alone, resized into a target.
  void render(const Target& target, int threads);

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
  // Its `region` at a new size, in the DCT domain: a target for each component.
  void resize_blocks(int height, int width, std::pair<int, int> luma_sampling, bool flip,
                     std::span<const BlockTarget> targets, int threads);

  Picture shape;
  int reduce;
  std::optional<Region> region{};  // Of the result: all that will be looked at.
  std::variant<std::monostate, WaveletParameters, LosslessMethod, JpegFile> fields;
  BandFormat format{};  // It has no model unless there are bands.
  ByteView segments;
  std::optional<Bands> bands;
  Buffer<i16> coefficients;

 private:
  // The halvings that the transform itself makes, and what it must make for `region`.
  int transform_reduce() const { return jpeg() ? std::min(reduce, 1) : skipped_levels(); }
  Region region_at(int level) const;
  std::vector<RowRange> needed_rows(const Layout& layout) const;
  void transform(Region part, const Picture& out, int threads);
};

}  // namespace gpc
