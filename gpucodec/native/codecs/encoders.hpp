// The settings of each native encoder.
#pragma once

#include "codecs/encoder.hpp"
#include "jpeg/assembly.hpp"

namespace gpc {

// Chooses the colour rotation, and the step that meets the target. It leaves to its caller an image
// that no step can serve, or that is not finite, or that has not one quality for each channel.
struct WaveletEncoder final : Encoder {
  std::vector<Encoded> encode(Stages& stages, std::span<const Source> sources,
                              bool measure) const override;

  std::shared_ptr<const Models> models;
  size_t segment_samples;
  // One of these three is the target.
  std::vector<double> qualities;
  std::optional<double> psnr, bpp;
  bool each_channel;  // The qualities were given as one for each.
  std::optional<double> data_range;
  bool visual;
};

// Chooses the colour transform and the predictor from a sample. It leaves to its caller an image
// that histogram packing has not seen, and might change.
struct LosslessEncoder final : Encoder {
  std::vector<Encoded> encode(Stages& stages, std::span<const Source> sources,
                              bool measure) const override;

  std::shared_ptr<const Models> models;
  size_t segment_samples;
  std::vector<int> predictors;  // To try. The first of equals is taken.
};

// For pictures on the host. It leaves to its caller one that it has no tables for, or that does not
// fit the format.
struct JpegEncoder final : Encoder {
  static constexpr int kMostSide = 65500;  // libjpeg's limit, a little under the format's.
  std::vector<Encoded> encode(Stages& stages, std::span<const Source> sources,
                              bool measure) const override;

  std::vector<u16> grey_tables, colour_tables;
  std::pair<int, int> luma_sampling;
  JpegStyle style;
};

}  // namespace gpc
