#include "jpeg/assembly.hpp"

#include "common/fields.hpp"
#include "common/huffman.hpp"
#include "common/threads.hpp"

namespace gpc {
namespace {

// By slot, and then DC or AC. The first component has slot 0, and the others share slot 1.
using HuffmanTables = std::array<std::array<ByteView, 2>, 2>;
size_t slot_of(const ScanPart& part) { return part.component > 0; }

void put(Bytes& out, std::initializer_list<int> bytes) {
  for (const int byte : bytes) out.push_back(u8(byte));
}

// A marker, and the length of a body of `size` bytes after a prefix.
void start_segment(Bytes& out, int marker, size_t size, std::string_view prefix = {}) {
  const int length = int(2 + prefix.size() + size);
  put(out, {0xff, marker, length >> 8, length});
  out.insert(out.end(), prefix.begin(), prefix.end());
}
void put_segment(Bytes& out, int marker, std::initializer_list<int> body,
                 std::string_view prefix = {}) {
  start_segment(out, marker, body.size(), prefix);
  put(out, body);
}

Bytes preamble(int components, JpegColour colour, JpegMetadata metadata) {
  Bytes out;
  out.reserve(2048 + metadata.segments.size());
  put(out, {0xff, kStartOfImage});
  if (colour == JpegColour::kYCbCr || components == 1) {
    put_segment(out, kJfif, {1, 1, 0, 0, 1, 0, 1, 0, 0}, kJfifPrefix);
  } else if (components > 2) {
    put_segment(out, kAdobe, {0, 100, 0, 0, 0, 0, colour == JpegColour::kYcck ? 2 : 0},
                kAdobePrefix);
  }
  put_bytes(out, metadata.segments);
  if (metadata.flags) put_segment(out, kOurs, {metadata.flags}, kOurPrefix);
  return out;
}

void put_frame_header(Bytes& out, int mode, int precision, const Frame& frame, const int* slots) {
  start_segment(out, mode, size_t(6 + 3 * frame.count));
  put(out,
      {precision, frame.height >> 8, frame.height, frame.width >> 8, frame.width, frame.count});
  for (int c = 0; c < frame.count; ++c) {
    const Component& part = frame.components[size_t(c)];
    put(out, {c + 1, 16 * part.across + part.down, slots[c]});
  }
}

void put_huffman_tables(Bytes& out, const HuffmanTables& tables, size_t slot) {
  for (size_t ac = 0; ac < 2; ++ac) {
    if (tables[slot][ac].empty()) continue;
    start_segment(out, kHuffmanTables, 1 + tables[slot][ac].size());
    out.push_back(u8(16 * ac + slot));
    put_bytes(out, tables[slot][ac]);
  }
}

// Gives the scan its tables, and writes the segments that say so.
void put_scan_header(Bytes& out, Scan& scan, const HuffmanTables& tables) {
  for (size_t slot = slot_of(scan.parts[0]); slot <= slot_of(scan.parts.back()); ++slot)
    put_huffman_tables(out, tables, slot);
  start_segment(out, kStartOfScan, 4 + 2 * scan.parts.size());
  out.push_back(u8(scan.parts.size()));
  for (ScanPart& part : scan.parts) {
    part.dc = tables[slot_of(part)][0], part.ac = tables[slot_of(part)][1];
    put(out, {part.component + 1, int(slot_of(part)) * (16 * !part.dc.empty() + !part.ac.empty())});
  }
  put(out, {scan.start, scan.end, 16 * scan.high + scan.low});
}

HuffmanTables standard_tables() {
  return {{{standard_huffman_table(0, 0), standard_huffman_table(1, 0)},
           {standard_huffman_table(0, 1), standard_huffman_table(1, 1)}}};
}

// The best tables for a scan's symbols.
struct FittedTables {
  FittedTables(const Scan& scan, const SymbolCounts& counts) {
    for (size_t slot = 0; slot < 2; ++slot) {
      for (size_t ac = 0; ac < 2; ++ac) {
        std::array<double, 257> totals{};
        for (size_t part = 0; part < scan.parts.size(); ++part) {
          for (size_t symbol = 0; symbol < 256 && slot_of(scan.parts[part]) == slot; ++symbol)
            totals[symbol] += counts[part][ac][symbol];
        }
        if (std::ranges::max(totals) > 0) tables[slot][ac] = bytes[slot][ac] = fit(totals);
      }
    }
  }

  static Bytes fit(std::array<double, 257> totals) {
    totals[256] = 1;  // One spare symbol keeps the all-ones code unused.
    const std::vector<i64> lengths = huffman_lengths(totals, 16);
    Bytes table(16);
    for (size_t length = 1; length <= 16; ++length) {
      for (size_t symbol = 0; symbol < 256; ++symbol) {
        if (lengths[symbol] == i64(length)) ++table[length - 1], table.push_back(u8(symbol));
      }
    }
    return table;
  }

  Bytes bytes[2][2];
  HuffmanTables tables;
};

// The scans. A progressive file sends low frequencies and high bits first.
std::vector<Scan> script(const Frame& frame, JpegStyle style) {
  int blocks = 0;
  for (const Component& part : frame.components) blocks += part.across * part.down;
  std::vector<Scan> scans;
  const auto add = [&](int first, int last, int start, int end, int high, int low) {
    for (int c = first; c < last; ++c) {
      if (c == first || start > 0 || blocks > 10)
        scans.push_back({{}, start, end, high, low, style.restart, style.progressive});
      scans.back().parts.push_back({c, {}, {}});
    }
  };
  if (!style.progressive) return add(0, frame.count, 0, 63, 0, 0), scans;
  add(0, frame.count, 0, 0, 0, 1);
  add(0, 1, 1, 5, 0, 2);
  add(1, frame.count, 1, 63, 0, 1);
  add(0, 1, 6, 63, 0, 2);
  add(0, 1, 1, 63, 2, 1);
  add(0, frame.count, 0, 0, 1, 0);
  for (int c = frame.count; c--;) add(c, c + 1, 1, 63, 1, 0);
  return scans;
}

// As libjpeg does: a padding block is flat, and repeats the DC of the block coded before it.
void fill_padding(const Component& part) {
  const int rows = ceil_div(part.height, 8), columns = ceil_div(part.width, 8);
  for (int y = 0; y < part.block_rows; ++y) {
    for (int x = y < rows ? columns : 0; x < part.block_columns; ++x) {
      const i16* before = y < rows ? part.block(y, columns - 1)
                                   : part.block(rows - 1, round_up(x + 1, part.across) - 1);
      std::fill_n(part.block(y, x), 64, 0);
      *part.block(y, x) = *before;
    }
  }
}

}  // namespace

Bytes write_jpeg(const Frame& frame, const u16* tables, JpegColour colour, JpegStyle style,
                 JpegMetadata metadata, int threads) {
  for (const Component& part : frame.components) fill_padding(part);
  Bytes out = preamble(frame.count, colour, metadata);
  const bool wide = *std::max_element(tables, tables + 64 * frame.count) > 255;
  int slots[kMaxComponents] = {};
  for (int c = 0; c < frame.count; ++c) {
    const u16* own = tables + 64 * c;
    for (slots[c] = c > 0; !std::equal(own, own + 64, tables + 64 * slots[c]);) ++slots[c];
    if (slots[c] != c) continue;
    std::array<u8, 129> body{u8(16 * wide + c)};
    for (size_t k = 0; k < 64; ++k)
      body[1 + (k << wide)] = u8(own[kZigzag[k]] >> 8), body[(1 + k) << wide] = u8(own[kZigzag[k]]);
    start_segment(out, kQuantisationTables, 1 + (size_t{64} << wide));
    put_bytes(out, std::span(body).first(1 + (size_t{64} << wide)));
  }
  put_frame_header(out,
                   style.progressive ? kProgressive
                   : wide            ? kExtended
                                     : kBaseline,
                   8, frame, slots);
  if (style.restart) put_segment(out, kRestartInterval, {style.restart >> 8, style.restart});

  std::vector<Scan> scans = script(frame, style);
  std::vector<Bytes> later(scans.size() - 1);
  parallel_for(scans.size(), threads, [&](size_t i) {
    Bytes& own = i ? later[i - 1] : out;
    std::optional<FittedTables> fitted;
    if (style.optimize || style.progressive) fitted.emplace(scans[i], count_scan(frame, scans[i]));
    put_scan_header(own, scans[i], fitted ? fitted->tables : standard_tables());
    encode_scan(frame, scans[i], true, own);
  });
  for (const Bytes& scan : later) put_bytes(out, scan);
  put(out, {0xff, kEndOfImage});
  return out;
}

Bytes write_lossless_jpeg(const Picture& picture, int precision, int predictor,
                          JpegMetadata metadata) {
  const Frame frame(picture.height, picture.width, Sampling(size_t(picture.channels), {1, 1}));
  Bytes out = preamble(frame.count, JpegColour::kPlain, metadata);
  const int slots[kMaxComponents] = {};
  put_frame_header(out, kLosslessFrame, precision, frame, slots);
  Scan scan{{}, predictor, 0, 0, 0, 0, false};
  for (int c = 0; c < frame.count; ++c) scan.parts.push_back({c, {}, {}});
  const FittedTables fitted(scan, count_lossless_scan(picture, scan, precision));
  put_scan_header(out, scan, fitted.tables);
  encode_lossless_scan(picture, scan, precision, out);
  put(out, {0xff, kEndOfImage});
  return out;
}

Bytes standard_huffman_segments() {
  Bytes out;
  for (size_t slot = 0; slot < 2; ++slot) put_huffman_tables(out, standard_tables(), slot);
  return out;
}

}  // namespace gpc
