// JPEG scans: Huffman coding of coefficients, or of prediction errors in a lossless frame.
#pragma once

#include "jpeg/frame.hpp"

namespace gpc {

struct ScanPart {
  int component;
  // Huffman tables as a file holds them: 16 counts, then the symbols. Empty if not used.
  ByteView dc, ac;
};

struct Scan {
  std::vector<ScanPart> parts;
  // The range of frequencies, and the bits before and after this scan. A lossless scan has its
  // predictor in `start`.
  int start, end, high, low;
  int restart;  // MCUs between restart markers, or 0.
  bool progressive;
};

// How often each symbol is used: [part][DC, AC][symbol].
using SymbolCounts = std::array<std::array<std::array<u32, 256>, 2>, kMaxComponents>;

// The length of the coded data at the front of `data`: up to a marker that is not a restart.
size_t scan_length(ByteView data);

// `last` says that nothing follows the data, so that running out of it means a truncated file.
void decode_scan(ByteView data, bool last, const Scan& scan, const Frame& frame);
// The two encoders append to `out`.
void encode_scan(const Frame& frame, const Scan& scan, bool pad_with_ones, Bytes& out);
SymbolCounts count_scan(const Frame& frame, const Scan& scan);

// Lossless frames have no subsampling, and 16-bit samples of which `precision` bits are used.
void decode_lossless_scan(ByteView data, bool last, const Scan& scan, int precision,
                          const Picture& picture);
void encode_lossless_scan(const Picture& picture, const Scan& scan, int precision, Bytes& out);
SymbolCounts count_lossless_scan(const Picture& picture, const Scan& scan, int precision);

}  // namespace gpc
