#include "bind/common.hpp"
#include "jpeg/scan.hpp"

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
  require(height > 0 && width > 0 && (height | width) < 65536 && !sampling.empty() &&
              sampling.size() <= kMaxComponents,
          "bad frame");
  Frame frame{height, width, int(sampling.size()), 1, 1, 0, 0, {}};
  for (const auto& [across, down] : sampling) {
    require(across >= 1 && across <= 4 && down >= 1 && down <= 4, "bad sampling");
    frame.most_across = std::max(frame.most_across, across);
    frame.most_down = std::max(frame.most_down, down);
  }
  frame.mcu_rows = ceil_div(height, 8 * frame.most_down);
  frame.mcu_columns = ceil_div(width, 8 * frame.most_across);
  size_t used = 0;
  for (size_t c = 0; c < sampling.size(); ++c) {
    const auto [across, down] = sampling[c];
    const Component& part = frame.components[c] = {across,
                                                   down,
                                                   ceil_div(height * down, frame.most_down),
                                                   ceil_div(width * across, frame.most_across),
                                                   frame.mcu_rows * down,
                                                   frame.mcu_columns * across,
                                                   const_cast<i16*>(coefficients.data()) + used};
    used += 64 * size_t(part.block_rows) * size_t(part.block_columns);
    require(used <= coefficients.size(), "too few coefficients");
  }
  return frame;
}

Scan to_scan(const ScanFields& fields, int components) {
  const auto& [parts, start, end, high, low, restart, progressive] = fields;
  require(!parts.empty() && parts.size() <= kMaxComponents && u32(start | end) < 64 &&
              u32(high | low) < 16 && restart >= 0,
          "bad scan");
  Scan scan{{}, start, end, high, low, restart, progressive};
  const auto bytes = [](const nb::bytes& b) {
    return ByteView(static_cast<const u8*>(b.data()), b.size());
  };
  for (const auto& [component, dc, ac] : parts) {
    require(component >= 0 && component < components, "no such component");
    scan.parts.push_back({component, bytes(dc), bytes(ac)});
  }
  return scan;
}

// Converts the arguments, and calls f(frame, scan) without the interpreter lock.
template <class Array, class F>
auto with_scan(const FrameFields& frame_fields, const Array& coefficients, const ScanFields& fields,
               F f) {
  const Frame frame = to_frame(frame_fields, coefficients);
  const Scan scan = to_scan(fields, frame.count);
  return unlocked([&] { return f(frame, scan); });
}

template <class Array, class F>
auto with_lossless_scan(const Array& image, const ScanFields& fields, int precision, F f) {
  const Picture picture = to_picture(image);
  const Scan scan = to_scan(fields, picture.channels);
  require(picture.type == SampleType::kU16 && precision > scan.low && precision <= 16,
          "bad precision");
  return unlocked([&] { return f(picture, scan); });
}

auto to_python(const SymbolCounts& counts) {
  return to_array(std::vector(&counts[0][0][0], &counts[0][0][0] + sizeof counts / 4));
}
using gpc::to_python;

void check_picture(const Frame& frame, const Input<u16>& tables, const Picture& picture) {
  require(picture.type == SampleType::kU8 && picture.height == frame.height &&
              picture.width == frame.width && picture.channels == std::min(frame.count, 3) &&
              tables.size() == 64 * size_t(frame.count),
          "the picture does not fit the frame");
}

// Calls f(component, its first band).
template <class F>
void for_components(const Frame& frame, const Bands& bands, F f) {
  require(bands.count() == 64 * frame.count && !bands.wide(), "the bands do not fit the frame");
  for (int i = 0; i < bands.count(); ++i) {
    const Component& part = frame.components[size_t(i / 64)];
    require(bands[i].height == part.block_rows && bands[i].width == part.block_columns,
            "bad band size");
  }
  for (int c = 0; c < frame.count; ++c) f(frame.components[size_t(c)], 64 * c);
}

}  // namespace

void bind_jpeg(nb::module_& m) {
  using Range = std::pair<int, int>;
  m.def(
      "jpeg_forward",
      [](InputImage image, const FrameFields& fields, Input<u16> tables, Output<i16> out,
         Range rows) {
        const Frame frame = to_frame(fields, out);
        const Picture picture = to_picture(image);
        check_picture(frame, tables, picture);
        const auto& sampling = std::get<2>(fields);
        const bool full_chroma =
            frame.count == 3 && sampling[1] == std::pair(1, 1) && sampling[2] == sampling[1];
        require((frame.count == 1 || full_chroma) && frame.most_across != 3 && frame.most_down <= 2,
                "bad sampling");
        jpeg_forward(picture, tables.data(), to_rows(picture, rows), frame);
      },
      Unlocked());
  m.def(
      "jpeg_inverse",
      [](Input<i16> in, const FrameFields& fields, Input<u16> tables, int colour, OutputImage image,
         Range rows) {
        const Frame frame = to_frame(fields, in);
        const Picture picture = to_picture(image);
        check_picture(frame, tables, picture);
        require(colour >= 0 && colour < (frame.count == 4 ? 4 : 2), "bad colour model");
        jpeg_inverse(frame, tables.data(), JpegColour(colour), to_rows(picture, rows), picture);
      },
      Unlocked());
  m.def(
      "blocks_to_bands",
      [](const FrameFields& fields, Input<i16> in, Bands& bands) {
        for_components(to_frame(fields, in), bands, [&](const Component& part, int first) {
          blocks_to_bands(part, bands, first);
        });
      },
      Unlocked());
  m.def(
      "bands_to_blocks",
      [](const FrameFields& fields, const Bands& bands, Output<i16> out) {
        for_components(to_frame(fields, out), bands, [&](const Component& part, int first) {
          bands_to_blocks(bands, first, part);
        });
      },
      Unlocked());

  m.def("scan_length", [](nb::handle data) { return scan_length(view(HeldBytes(data))); });
  m.def("decode_scan", [](const FrameFields& fields, Output<i16> out, const ScanFields& header,
                          nb::handle object, bool last) {
    const HeldBytes data(object);
    with_scan(fields, out, header, [&](const Frame& frame, const Scan& scan) {
      decode_scan(view(data), last, scan, frame);
    });
  });
  m.def("encode_scan",
        [](const FrameFields& fields, Input<i16> in, const ScanFields& header, bool ones) {
          return to_python(with_scan(fields, in, header, [&](const Frame& frame, const Scan& scan) {
            return encode_scan(frame, scan, ones);
          }));
        });
  m.def("count_scan", [](const FrameFields& fields, Input<i16> in, const ScanFields& header) {
    return to_python(with_scan(fields, in, header, count_scan));
  });

  m.def("decode_lossless_scan", [](OutputImage image, int precision, const ScanFields& header,
                                   Input<u8> data, bool last) {
    with_lossless_scan(image, header, precision, [&](const Picture& picture, const Scan& scan) {
      decode_lossless_scan(view(data), last, scan, precision, picture);
    });
  });
  m.def("encode_lossless_scan", [](InputImage image, int precision, const ScanFields& header) {
    return to_python(
        with_lossless_scan(image, header, precision, [&](const Picture& picture, const Scan& scan) {
          return encode_lossless_scan(picture, scan, precision);
        }));
  });
  m.def("count_lossless_scan", [](InputImage image, int precision, const ScanFields& header) {
    return to_python(
        with_lossless_scan(image, header, precision, [&](const Picture& picture, const Scan& scan) {
          return count_lossless_scan(picture, scan, precision);
        }));
  });
}

}  // namespace gpc
