// The order of a scan's blocks, frequencies and codes, for both directions.
#pragma once

#include "common/recent.hpp"
#include "jpeg/scan.hpp"
#include "simd/vector.hpp"

namespace gpc {

// Sets of frequencies have bit k for the kth in coding order.
inline u64 frequencies(const Scan& scan) {
  return ((u64{2} << scan.end) - 1) & -(u64{1} << scan.start);
}

// Those whose magnitude is at least 2^low.
GPC_INLINE u64 nonzero_frequencies(const i16* block, int low = 0) {
  static constexpr auto kReordered = [] {  // [row of the block][set of its columns]
    std::array<std::array<u64, 256>, 8> table{};
    for (size_t k = 0; k < 64; ++k) {
      for (size_t set = 0; set < 256; ++set)
        table[kZigzag[k] / 8][set] |= u64(set >> kZigzag[k] % 8 & 1) << k;
    }
    return table;
  }();
  const auto part = [&](size_t i)
                        GPC_LAMBDA { return low ? vabs(load(block + i)) >> low : load(block + i); };
  u64 found = 0;
#pragma GCC unroll 4
  for (size_t i = 0; i < 64; i += 2 * kWords) {
    const u64 set = bits_nonzero(part(i), part(i + kWords));
#pragma GCC unroll 8
    for (size_t row = 0; row < kWords / 4; ++row)
      found |= kReordered[i / 8 + row][u8(set >> 8 * row)];
  }
  return found;
}

// Calls restart() between restart intervals, and visit(part, block) for each block in turn.
template <class Restart, class Visit>
GPC_INLINE void for_blocks(const Frame& frame, const Scan& scan, Restart restart, Visit visit) {
  struct Place {
    size_t part;
    i16* first;
    size_t row_step, column_step;
  };
  const bool alone = scan.parts.size() == 1;
  std::array<Place, 16 * kMaxComponents> room;
  size_t count = 0;
  for (size_t part = 0; part < scan.parts.size(); ++part) {
    const Component& c = frame.components[size_t(scan.parts[part].component)];
    const int across = alone ? 1 : c.across, down = alone ? 1 : c.down;
    for (int i = 0; i < across * down; ++i) {
      room[count++] = {part, c.block(i / across, i % across),
                       size_t(c.block(down, 0) - c.block(0, 0)), size_t(64 * across)};
    }
  }
  const std::span places(room.data(), count);
  const Component& only = frame.components[size_t(scan.parts[0].component)];
  const size_t rows = size_t(alone ? ceil_div(only.height, 8) : frame.mcu_rows);
  const size_t columns = size_t(alone ? ceil_div(only.width, 8) : frame.mcu_columns);
  int left = scan.restart ? scan.restart : -1;
  for (size_t row = 0; row < rows; ++row) {
    for (size_t column = 0; column < columns; ++column, --left) {
      if (left == 0) restart(), left = scan.restart;
      for (const Place& place : places)
        visit(place.part, place.first + row * place.row_step + column * place.column_step);
    }
  }
}

// Calls use(symbol, code, length) for each code of a table, shortest first.
template <class Use>
void for_codes(ByteView table, Use use) {
  if (table.empty()) return;
  size_t next = 16;
  u32 code = 0;
  for (u32 length = 1; length <= 16 && table.size() >= 16; ++length, code <<= 1) {
    const u32 count = table[length - 1];
    if (code + count > 1u << length || next + count > std::min<size_t>(table.size(), 16 + 256)) {
      throw Corrupt("a Huffman table has more codes than fit");
    }
    for (u32 i = 0; i < count; ++i) use(table[next++], code++, length);
  }
}

// One T for each part of a scan. Most files have the same few tables, so a thread keeps the last.
template <class T>
class PartTables {
 public:
  PartTables(const Scan& scan, ByteView ScanPart::* which) {
    thread_local Recent<u8, T, 8> recent;
    for (size_t i = 0; i < scan.parts.size(); ++i) {
      const ByteView table = scan.parts[i].*which;
      of_part_[i] = recent.find(table, [&] { return std::make_shared<T>(table); });
    }
  }
  const T& operator[](size_t part) const { return *of_part_[part]; }

 private:
  std::array<std::shared_ptr<const T>, kMaxComponents> of_part_;
};

}  // namespace gpc
