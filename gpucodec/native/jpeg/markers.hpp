// Takes a JPEG apart into its frame, its scans and its segments, without decoding anything.
#pragma once

#include <optional>
#include <string_view>

#include "jpeg/scan.hpp"

namespace gpc {

enum Marker : u8 {
  kBaseline = 0xc0,
  kExtended,
  kProgressive,
  kLosslessFrame,
  kHuffmanTables,
  kStartOfImage = 0xd8,
  kEndOfImage,
  kStartOfScan,
  kQuantisationTables,
  kLateHeight,
  kRestartInterval,
  kJfif = 0xe0,
  kOurs = 0xe9,
  kAdobe = 0xee,
  kJpegLs = 0xf7,
  kJpegLsExtra,
};
constexpr std::string_view kJfifPrefix{"JFIF", 5}, kOurPrefix{"gpucodec", 9}, kAdobePrefix{"Adobe"};
constexpr int kChannelAxis = 1;  // A flag in our own segment: the array had one, of length 1.

// Annex K's table of a class (0 for DC, 1 for AC) and slot (0 for luminance, 1 for chrominance).
ByteView standard_huffman_table(int ac, int slot);

inline bool is_jpeg(ByteView data) {
  return data.size() > 2 && data[0] == 0xff && data[1] == kStartOfImage && data[2] == 0xff;
}

// It points into its data.
class JpegFile {
 public:
  struct Segment {
    int marker;
    size_t begin, end;
  };
  struct CodedScan : Scan {
    size_t data_begin, data_end;
  };

  // With `header_only`, reading stops once the shape is known.
  explicit JpegFile(ByteView data, bool header_only = false);

  // Whether our own code reads its coefficients; and whether our inverse DCT then gives the
  // picture that viewers show.
  bool is_dct() const {
    return mode <= kProgressive && precision == 8 && sampling.size() <= kMaxComponents;
  }
  bool is_ours() const;
  JpegColour colour() const;  // By libjpeg's rules.
  int flags() const;          // Of our own segment.
  int channels() const;       // Of the decoded picture; 0 if it has no such axis.
  // Whether it has scans enough to take far longer than its size suggests.
  bool is_excessive() const;

  void check_complete() const;  // Refuses a file that lacks scans.

  // These need is_dct.
  Frame frame() const { return {int(height), int(width), sampling}; }
  void read_coefficients(const Frame& frame) const;

  ByteView data;
  int mode = 0, precision = 0;
  i64 height = 0, width = 0;
  Sampling sampling;
  std::array<u16, 64 * kMaxComponents> tables{};  // Each component's steps, in natural order.
  std::vector<CodedScan> scans;
  std::vector<Segment> segments;  // The application segments, and the first of each other kind.
  bool ended = false;
  size_t end = 0;  // Of the last marker or scan that was read.

 private:
  struct Definitions;
  void read_definition(int marker, ByteView body, Definitions& defined);
  void read_frame(int marker, ByteView body);
  Scan read_scan(ByteView body, Definitions& defined);
  // Calls f with what follows the prefix, in each such segment that has it.
  template <class F>
  void for_segments(int marker, std::string_view prefix, F f) const;
  // How many low bits of each frequency of each component no scan gives; 16 for all.
  std::vector<std::array<u8, 64>> missing_bits() const;

  ByteView components_;  // Three bytes for each: its name, its sampling, its table's slot.
};

}  // namespace gpc
