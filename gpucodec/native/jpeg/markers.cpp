#include "jpeg/markers.hpp"

#include <bitset>
#include <cmath>

namespace gpc {
namespace {

constexpr size_t kMostScans = 1000;  // Each may visit every block, at a cost of a few bytes.
// libjpeg writes 10 scans. So many visits take about 0.1 s.
constexpr size_t kUsualScans = 32, kFreeVisits = 1 << 24;
constexpr size_t kSmoothed = 10;  // libjpeg estimates so many frequencies, if they are imprecise.

// Big-endian. Anything larger than a side can be stays so.
i64 number_in(ByteView bytes) {
  i64 value = 0;
  for (const u8 byte : bytes) value = std::min(value << 8 | byte, i64{1} << 40);
  return value;
}

ByteView part_of(ByteView bytes, size_t begin, size_t count) {
  bytes = bytes.subspan(std::min(begin, bytes.size()));
  return bytes.first(std::min(count, bytes.size()));
}

// The place after the next marker that is not a restart, or 0.
size_t after_marker(ByteView data, size_t at) {
  for (; at + 1 < data.size(); ++at) {
    const int code = data[at + 1];
    if (data[at] == 0xff && code >= 0xc0 && code != 0xff && code >> 3 != 0xd0 >> 3) return at + 2;
  }
  return 0;
}

// The symbols with 16-bit codes are all the rest, in order.
Bytes ac_table(Bytes table) {
  const Bytes listed(table.begin() + 16, table.end());
  for (int symbol = 0; symbol < 256; ++symbol) {
    if ((symbol & 15) >= 1 && (symbol & 15) <= 10 && !std::ranges::count(listed, symbol))
      table.push_back(u8(symbol));
  }
  return table;
}

}  // namespace

ByteView standard_huffman_table(int ac, int slot) {
  // clang-format off
  static const auto& tables = *new std::array<Bytes, 4>{
      Bytes{0, 1, 5, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11},
      Bytes{0, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11},
      ac_table({0, 2, 1, 3, 3, 2, 4, 3, 5, 5, 4, 4, 0, 0, 1, 125,
                0x01, 0x02, 0x03, 0x00, 0x04, 0x11, 0x05, 0x12, 0x21, 0x31, 0x41, 0x06, 0x13, 0x51,
                0x61, 0x07, 0x22, 0x71, 0x14, 0x32, 0x81, 0x91, 0xa1, 0x08, 0x23, 0x42, 0xb1, 0xc1,
                0x15, 0x52, 0xd1, 0xf0, 0x24, 0x33, 0x62, 0x72, 0x82}),
      ac_table({0, 2, 1, 2, 4, 4, 3, 4, 7, 5, 4, 4, 0, 1, 2, 119,
                0x00, 0x01, 0x02, 0x03, 0x11, 0x04, 0x05, 0x21, 0x31, 0x06, 0x12, 0x41, 0x51, 0x07,
                0x61, 0x71, 0x13, 0x22, 0x32, 0x81, 0x08, 0x14, 0x42, 0x91, 0xa1, 0xb1, 0xc1, 0x09,
                0x23, 0x33, 0x52, 0xf0, 0x15, 0x62, 0x72, 0xd1, 0x0a, 0x16, 0x24, 0x34, 0xe1, 0x25,
                0xf1})};
  // clang-format on
  return tables[size_t(2 * ac + slot)];
}

// What the segments so far have said, for the scans that follow.
struct JpegFile::Definitions {
  ByteView huffman[2][4] = {{standard_huffman_table(0, 0), standard_huffman_table(0, 1)},
                            {standard_huffman_table(1, 0), standard_huffman_table(1, 1)}};
  ByteView quantisation[4];
  std::bitset<256> seen,
      latched;  // Markers; and components whose first scan has fixed their table.
  int restart = 0;
};

JpegFile::JpegFile(ByteView data, bool header_only) : data(data), end(2) {
  Definitions defined;
  segments.reserve(8);
  while (const size_t at = after_marker(data, end)) {
    const int marker = data[(end = at) - 1];
    if ((ended = marker == kEndOfImage)) break;
    if (marker == kStartOfImage) throw Corrupt("the JPEG starts again before it has ended");
    const size_t size = size_t(std::max<i64>(number_in(part_of(data, at, 2)), 2));
    if (at + size > data.size()) {
      if (!scans.empty() && marker >= kJfif) break;
      throw Truncated(text("the JPEG is truncated inside marker 0x%02x", marker));
    }
    const ByteView body = data.subspan(at + 2, size - 2);
    end = at + size;
    if (marker == kStartOfScan) {
      if (!mode) throw Corrupt("the JPEG has a scan before its frame header");
      if (height && width && (header_only || mode > kLosslessFrame)) return;
      end += scan_length(data.subspan(end));
      scans.push_back({read_scan(body, defined), at + size, end});
    } else {
      if (marker >> 4 == 0xe || !defined.seen[size_t(marker)])
        segments.push_back({marker, at - 2, end});
      defined.seen.set(size_t(marker));
      read_definition(marker, body, defined);
    }
  }
  if (scans.empty() || !height || !width) {
    if (ended) throw Corrupt("the JPEG holds no picture");
    throw Truncated("the JPEG is truncated before its picture");
  }
}

void JpegFile::read_definition(int marker, ByteView body, Definitions& defined) {
  const bool is_frame = marker >> 4 == 0xc && (marker & 3 || marker == kBaseline);
  if (is_frame || marker == kJpegLs) return read_frame(marker, body);
  if (marker == kRestartInterval) defined.restart = int(number_in(part_of(body, 0, 2)));
  if (marker == kLateHeight && !height) {
    height = number_in(body);
    if (height >> 16 && mode <= kLosslessFrame) throw Corrupt("the JPEG's late height is illegal");
  }
  if (marker == kJpegLsExtra && mode == kJpegLs && body.size() > 1 &&
      body[0] == 4) {  // Large sides.
    const size_t size = std::min<size_t>((body.size() - 2) / 2, 4);
    height = number_in(body.subspan(2, size)), width = number_in(body.subspan(2 + size, size));
  }
  while (marker == kHuffmanTables && !body.empty()) {
    size_t size = 17;
    for (const u8 count : part_of(body, 1, 16)) size += count;
    if (size > std::min<size_t>(body.size(), 17 + 256) || body[0] & ~0x13)
      throw Corrupt("a Huffman table of the JPEG is malformed");
    defined.huffman[body[0] >> 4][body[0] & 3] = body.subspan(1, size - 1);
    body = body.subspan(size);
  }
  while (marker == kQuantisationTables && !body.empty()) {
    const size_t size = body[0] >> 4 ? 129 : 65;
    if (size > body.size() || body[0] & ~0x13)
      throw Corrupt("a quantisation table of the JPEG is malformed");
    defined.quantisation[body[0] & 3] = body.subspan(1, size - 1);
    body = body.subspan(size);
  }
}

void JpegFile::read_frame(int marker, ByteView body) {
  if (mode) throw Unsupported("the JPEG has more than one frame header");
  if (body.size() < 9 || body.size() != 6 + 3 * size_t(body[5]))
    throw Corrupt("the JPEG's frame header is malformed");
  mode = marker, precision = body[0], components_ = body.subspan(6);
  height = number_in(body.subspan(1, 2)), width = number_in(body.subspan(3, 2));
  bool legal = (width || marker == kJpegLs) && precision >= 2 && precision <= 16;
  sampling.reserve(body[5]);
  for (size_t at = 1; at < components_.size(); at += 3) {
    const auto [across, down] = sampling.emplace_back(components_[at] >> 4, components_[at] & 15);
    legal = legal && across >= 1 && across <= 4 && down >= 1 && down <= 4;
  }
  if (!legal) throw Corrupt("the JPEG's width, precision or sampling factors are illegal");
  if (sampling.size() == 1) sampling[0] = {1, 1};
}

Scan JpegFile::read_scan(ByteView body, Definitions& defined) {
  if (body.size() < 6 || body.size() != 4 + 2 * size_t(body[0]) || body[0] > 4)
    throw Corrupt("a scan header of the JPEG is malformed");
  if (scans.size() == kMostScans)
    throw Unsupported(text("the JPEG has more than %zu scans", kMostScans));
  const ByteView last = body.last(3);
  Scan scan{
      {}, last[0], last[1], last[2] >> 4, last[2] & 15, defined.restart, mode == kProgressive};
  bool legal = true;
  if (mode == kProgressive) {
    legal = scan.start ? scan.start <= scan.end && scan.end < 64 && body[0] == 1 : scan.end == 0;
    legal = legal && scan.low < 14 && (scan.high == 0 || scan.high == scan.low + 1);
  } else if (mode == kLosslessFrame) {
    legal = scan.start >= 1 && scan.start <= 7 && scan.low < precision, scan.end = scan.high = 0;
  } else {
    scan.start = scan.high = scan.low = 0, scan.end = 63;
  }
  if (!legal) throw Corrupt("a scan of the JPEG has illegal parameters");

  const bool uses_dc = scan.high == 0 && (scan.start == 0 || mode == kLosslessFrame);
  const char* missing = "a scan of the JPEG names a missing component or Huffman table";
  const auto huffman = [&](int ac, int slot) {
    if (slot > 3 || defined.huffman[ac][slot].empty()) throw Corrupt(missing);
    return defined.huffman[ac][slot];
  };
  std::bitset<256> taken;  // Some files give several components one name.
  scan.parts.reserve(body[0]);
  for (size_t at = 1; at + 3 < body.size(); at += 2) {
    size_t c = 0;
    while (c < sampling.size() && (taken[c] || components_[3 * c] != body[at])) ++c;
    if (c == sampling.size()) throw Corrupt(missing);
    taken.set(c);
    scan.parts.push_back({int(c), uses_dc ? huffman(0, body[at + 1] >> 4) : ByteView(),
                          scan.end ? huffman(1, body[at + 1] & 15) : ByteView()});
    if (mode > kProgressive) continue;
    const size_t slot = components_[3 * c + 2];
    if (slot > 3 || defined.quantisation[slot].empty())
      throw Corrupt("a quantisation table of the JPEG is missing");
    if (c >= kMaxComponents || defined.latched[c]) continue;
    defined.latched.set(c);
    const ByteView steps = defined.quantisation[slot];
    for (size_t k = 0; k < 64; ++k) {
      tables[64 * c + kZigzag[k]] =
          steps.size() == 64 ? steps[k] : u16(steps[2 * k] << 8 | steps[2 * k + 1]);
    }
  }
  return scan;
}

template <class F>
void JpegFile::for_segments(int marker, std::string_view prefix, F f) const {
  for (const Segment& segment : segments) {
    const ByteView body = data.first(segment.end).subspan(segment.begin + 4);
    if (segment.marker == marker && std::ranges::equal(part_of(body, 0, prefix.size()), prefix))
      f(body.subspan(prefix.size()));
  }
}

JpegColour JpegFile::colour() const {
  using enum JpegColour;
  int transform = -1;
  bool is_jfif = false;
  for_segments(kAdobe, kAdobePrefix,
               [&](ByteView body) { transform = body.size() > 6 ? body[6] : -1; });
  for_segments(kJfif, kJfifPrefix, [&](ByteView) { is_jfif = true; });
  if (sampling.size() == 4) return transform > 0 ? kYcck : kCmyk;
  if (sampling.size() != 3) return kPlain;
  const bool named_rgb = components_[0] == 'R' && components_[3] == 'G' && components_[6] == 'B';
  return !is_jfif && (transform == 0 || (transform < 0 && named_rgb)) ? kPlain : kYCbCr;
}

int JpegFile::flags() const {
  std::optional<int> found;
  for_segments(kOurs, kOurPrefix, [&](ByteView body) {
    if (!found && !body.empty()) found = body[0];
  });
  return found.value_or(0);
}

int JpegFile::channels() const {
  const int count = int(sampling.size());
  if (count == 1) return flags() & kChannelAxis;
  return (mode & 3) == 3 ? count : std::min(count, 3);  // Lossless modes convert no colours.
}

std::vector<std::array<u8, 64>> JpegFile::missing_bits() const {
  std::vector<std::array<u8, 64>> missing(sampling.size());
  for (auto& bits : missing) bits.fill(16);
  for (const Scan& scan : scans) {
    for (const ScanPart& part : scan.parts)
      std::fill_n(&missing[size_t(part.component)][size_t(scan.start)], scan.end + 1 - scan.start,
                  scan.low);
  }
  return missing;
}

bool JpegFile::is_ours() const {
  if (!is_dct() || mode != kProgressive) return is_dct();
  return std::ranges::all_of(missing_bits(), [](const auto& bits) {
    return *std::max_element(&bits[1], &bits[kSmoothed]) == 0;
  });
}

bool JpegFile::is_excessive() const {
  if (scans.size() <= kUsualScans) return false;
  double across = 1, down = 1, blocks = 0;
  for (const auto& [h, v] : sampling)
    across = std::max<double>(across, h), down = std::max<double>(down, v), blocks += h * v;
  blocks *= std::ceil(double(height) / (8 * down)) * std::ceil(double(width) / (8 * across));
  return double(scans.size()) * blocks > double(kFreeVisits + 64 * data.size());
}

void JpegFile::check_complete() const {
  bool lacking = false;
  if (mode == kProgressive) {
    for (const auto& bits : missing_bits())
      lacking |= ended ? bits[0] == 16 : std::ranges::max(bits) > 0;
  } else {
    std::bitset<256> scanned;
    for (const Scan& scan : scans) {
      for (const ScanPart& part : scan.parts) scanned.set(size_t(part.component));
    }
    lacking = scanned.count() < sampling.size();
  }
  if (lacking && ended) throw Corrupt("the JPEG has no scan for one of its components");
  if (lacking) throw Truncated("the JPEG is truncated: it ends before its last scan");
}

void JpegFile::read_coefficients(const Frame& frame) const {
  check_complete();
  if (mode == kProgressive || scans.size() > 1)
    std::fill_n(frame.components[0].coefficients, frame.coefficient_count(), 0);
  for (const CodedScan& scan : scans) {
    decode_scan(data.first(scan.data_end).subspan(scan.data_begin), scan.data_end == data.size(),
                scan, frame);
  }
}

}  // namespace gpc
