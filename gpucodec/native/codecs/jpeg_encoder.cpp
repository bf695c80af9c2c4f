#include "codecs/encoders.hpp"
#include "wavelet/sharing.hpp"

namespace gpc {

std::vector<Encoded> JpegEncoder::encode(Stages& stages, std::span<const Source> sources,
                                         bool) const {
  std::vector<Encoded> results(sources.size());
  const Sampling grey{{1, 1}}, colour{luma_sampling, {1, 1}, {1, 1}};
  for (size_t i = 0; i < sources.size(); ++i) {
    const Picture& picture = sources[i].picture;
    const bool is_grey = picture.channels == 1;
    const std::vector<u16>& tables = is_grey ? grey_tables : colour_tables;
    if (!picture.data || picture.type != SampleType::kU8 ||
        tables.size() != 64 * size_t(picture.channels) ||
        std::max(picture.height, picture.width) > kMostSide)
      continue;
    Frame frame(picture.height, picture.width, is_grey ? grey : colour);
    const Buffer<i16> coefficients(frame.coefficient_count());
    frame.place(coefficients.data());
    over_rows(picture, stages.threads, 1,
              [&](RowRange rows) { jpeg_forward(picture, tables.data(), rows, frame); });
    results[i].file =
        write_jpeg(frame, tables.data(), is_grey ? JpegColour::kPlain : JpegColour::kYCbCr, style,
                   {{}, kChannelAxis * (sources[i].header.channels == 1)}, stages.threads);
  }
  return results;
}

}  // namespace gpc
