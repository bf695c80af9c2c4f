// What the native encoders take and give, and the running of one over a batch on the CPU.
#pragma once

#include <optional>

#include "codecs/container.hpp"
#include "codecs/stages.hpp"

namespace gpc {

struct Source {
  Picture picture;  // It has no data if it is on a GPU.
  Header header;
  ByteView chunks{};
  // Of a lossless image that histogram packing has seen: its table of ranks, which may be empty.
  std::optional<ByteView> table{};
  // Bytes between rows, columns and channels, unless the picture is contiguous.
  std::optional<std::array<std::ptrdiff_t, 3>> strides{};
};

struct Encoded {
  Bytes file;  // Empty if the encoder leaves the image to its caller.
  bool over_budget = false;
  double peak = 0;
  std::optional<double> mean_square;  // Of the error, if that was measured.
};

class Encoder {
 public:
  virtual ~Encoder() = default;
  // `stages` has the sources' pictures, in this order.
  virtual std::vector<Encoded> encode(Stages& stages, std::span<const Source> sources,
                                      bool measure) const = 0;
};

std::vector<Encoded> encode_on_host(const Encoder& encoder, std::span<const Source> sources,
                                    bool measure, int threads);

// Each source's least and greatest sample, or 0 and 255 for uint8.
std::vector<std::pair<double, double>> ranges_of(Stages& stages, std::span<const Source> sources);

}  // namespace gpc
