#include "bind/common.hpp"
#include "common/threads.hpp"
#include "jpeg/assembly.hpp"
#include "wavelet/sharing.hpp"

namespace gpc {
namespace {

// height, width, and each component's blocks across and down in an MCU
using FrameFields = std::tuple<int, int, std::vector<std::pair<int, int>>>;
// (component, DC table, AC table) for each part, then start, end, high, low, restart, progressive
using ScanFields =
    std::tuple<std::vector<std::tuple<int, nb::bytes, nb::bytes>>, int, int, int, int, int, bool>;

template <class Array>
Frame to_frame(const FrameFields& fields, const Array& coefficients) {
  const auto& [height, width, sampling] = fields;
  Frame frame(height, width, sampling);
  require(frame.coefficient_count() <= coefficients.size(), "too few coefficients");
  return frame.place(const_cast<i16*>(coefficients.data()));
}

Scan to_scan(const ScanFields& fields, int components) {
  const auto& [parts, start, end, high, low, restart, progressive] = fields;
  require(!parts.empty() && parts.size() <= kMaxComponents && u32(start | end) < 64 &&
              u32(high | low) < 16 && restart >= 0,
          "bad scan");
  Scan scan{{}, start, end, high, low, restart, progressive};
  for (const auto& [component, dc, ac] : parts) {
    require(component >= 0 && component < components, "no such component");
    scan.parts.push_back({component, view(dc), view(ac)});
  }
  return scan;
}

Picture to_lossless_picture(const InputImage& image, int precision, int low) {
  const Picture picture = to_picture(image);
  require(picture.type == SampleType::kU16 && precision > low && precision <= 16, "bad precision");
  return picture;
}

void check_picture(const Frame& frame, const Input<u16>& tables, const Picture& picture) {
  require(picture.type == SampleType::kU8 && picture.height == frame.height &&
              picture.width == frame.width && picture.channels == std::min(frame.count, 3) &&
              tables.size() == 64 * size_t(frame.count),
          "the picture does not fit the frame");
}

}  // namespace

void bind_jpeg(nb::module_& m) {
  m.def(
      "jpeg_forward",
      [](InputImage image, const FrameFields& fields, Input<u16> tables, Output<i16> out,
         int threads) {
        const Frame frame = to_frame(fields, out);
        const Picture picture = to_picture(image);
        check_picture(frame, tables, picture);
        const auto& sampling = std::get<2>(fields);
        const bool full_chroma =
            frame.count == 3 && sampling[1] == std::pair(1, 1) && sampling[2] == sampling[1];
        require((frame.count == 1 || full_chroma) && frame.most_across != 3 && frame.most_down <= 2,
                "bad sampling");
        over_rows(picture, threads, 1,
                  [&](RowRange rows) { jpeg_forward(picture, tables.data(), rows, frame); });
      },
      Unlocked());
  m.def(
      "jpeg_inverse",
      [](Input<i16> in, const FrameFields& fields, Input<u16> tables, int colour, OutputImage image,
         int threads) {
        const Frame frame = to_frame(fields, in);
        const Picture picture = to_picture(image);
        check_picture(frame, tables, picture);
        require(colour >= 0 && colour < (frame.count == 4 ? 4 : 2), "bad colour model");
        over_rows(picture, threads, 1, [&](RowRange rows) {
          jpeg_inverse({frame, nullptr, tables.data(), JpegColour(colour)}, false, rows,
                       picture.strip(rows));
        });
      },
      Unlocked());
  m.def(
      "blocks_to_bands",
      [](const FrameFields& fields, Input<i16> in, const Model& model, int units) {
        const Frame frame = to_frame(fields, in);
        Bands bands(jpeg_layout(model, frame, units));
        for (int c = 0; c < frame.count; ++c)
          blocks_to_bands(frame.components[size_t(c)], bands, 64 * c);
        return bands;
      },
      Unlocked());

  m.def("encode_scan",
        [](const FrameFields& fields, Input<i16> in, const ScanFields& header, bool ones) {
          const Frame frame = to_frame(fields, in);
          const Scan scan = to_scan(header, frame.count);
          Bytes out;
          unlocked([&] { encode_scan(frame, scan, ones, out); });
          return to_python(out);
        });
  m.def("decode_lossless_scan",
        [](OutputImage image, int precision, const ScanFields& header, Input<u8> data, bool last) {
          const Scan scan = to_scan(header, int(image.shape(2)));
          const Picture picture = to_lossless_picture(InputImage(image), precision, scan.low);
          unlocked([&] { decode_lossless_scan(view(data), last, scan, precision, picture); });
        });

  // Each is Blocks of backends/protocol.py, with its metadata's segments and its flags.
  using Content = std::tuple<std::tuple<FrameFields, Input<u16>, int, Output<i16>>, nb::bytes, int>;
  m.def("write_jpegs",
        [](const std::vector<Content>& contents, std::tuple<bool, bool, int> style, int threads) {
          std::vector<JpegMetadata> metadata;
          for (const auto& [blocks, segments, flags] : contents)
            metadata.push_back({view(segments), flags});
          std::vector<Bytes> files(contents.size());
          unlocked([&] {
            parallel_for(files.size(), threads, [&](size_t i) {
              const auto& [fields, tables, colour, coefficients] = std::get<0>(contents[i]);
              const Frame frame = to_frame(fields, coefficients);
              require(tables.size() == 64 * size_t(frame.count), "the tables do not fit the frame");
              files[i] = write_jpeg(frame, tables.data(), JpegColour(colour),
                                    {std::get<0>(style), std::get<1>(style), std::get<2>(style)},
                                    metadata[i], share_of(threads, 1, files.size()));
            });
          });
          return to_python(files);
        });
  m.def("write_lossless_jpeg",
        [](InputImage image, int precision, int predictor, nb::bytes segments, int flags) {
          const Picture picture = to_lossless_picture(image, precision, 0);
          const JpegMetadata metadata{view(segments), flags};
          return to_python(unlocked(
              [&] { return write_lossless_jpeg(picture, precision, predictor, metadata); }));
        });
  m.attr("STANDARD_HUFFMAN_SEGMENTS") = to_python(standard_huffman_segments());
}

}  // namespace gpc
