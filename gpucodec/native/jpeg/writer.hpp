// The two things that a JPEG scan's symbols can be given to: a counter, and a Huffman coder.
#pragma once

#include "common/bits.hpp"
#include "jpeg/scan_order.hpp"

namespace gpc {

// A value as its size and that many bits.
struct Sized {
  u32 size, bits;

  GPC_INLINE explicit Sized(i32 value)
      : size(u32(std::bit_width(u32(std::abs(value))))),
        bits(u32(value + (value >> 31)) & ((1u << size) - 1)) {}
};

// What both offer, given symbol(table, symbol, bits, count) and raw(bits, count).
template <class Self>
struct SymbolSink {
  template <class Table>
  GPC_INLINE void difference(Table& table, i16 value) {
    const Sized sized(value);
    static_cast<Self*>(this)->symbol(table, sized.size, sized.size < 16 ? sized.bits : 0,
                                     sized.size & 15);
  }
  template <class Table>
  GPC_INLINE void coefficient(Table& table, u32 run, i32 value) {
    const Sized sized(value);
    if (sized.size > 15) throw Corrupt("a coefficient is too large for JPEG");
    static_cast<Self*>(this)->symbol(table, run << 4 | sized.size, sized.bits, sized.size);
  }
};

class ScanCounter {
 public:
  using Table = std::array<u32, 256>;
  struct Sink : SymbolSink<Sink> {
    GPC_INLINE void symbol(Table& table, u32 symbol, u32, u32) { ++table[symbol]; }
    GPC_INLINE void raw(u32, u32) {}
  };

  Table& dc(size_t part) { return counts[part][0]; }
  Table& ac(size_t part) { return counts[part][1]; }
  Sink open() { return {}; }
  void close(Sink) {}
  void restart() {}

  SymbolCounts counts{};
};

class ScanWriter {
 public:
  // Entries are bits << 8 | their count, at most 24; or 0 for none.
  struct Table {
    static constexpr u32 kSmall = 64;
    u32 codes[256] = {};
    u32 small[16][kSmall] = {};  // [run][value + 32]: a code with its value, if that is short.

    explicit Table(ByteView table) {
      for_codes(table, [&](u8 symbol, u32 code, u32 length) {
        codes[symbol] = code << 8 | length;
        const u32 size = symbol & 15;
        for (i32 value = 1 << size >> 1;
             size && length + size <= 24 && value < std::min(1 << size, 32); ++value) {
          for (const i32 v : {value, -value})
            small[symbol >> 4][v + 32] = (code << size | Sized(v).bits) << 8 | (length + size);
        }
      });
    }
  };

  // Entries are queued, and packed into bytes later. A store whose address depended on a look-up
  // would hold back every later load, on processors that do not speculate past stores.
  struct Sink : SymbolSink<Sink> {
    u32* next;

    GPC_INLINE void symbol(const Table& table, u32 symbol, u32 bits, u32 count) {
      if (!table.codes[symbol])
        throw Corrupt("a Huffman table has no code for a value that is needed");
      *next++ = table.codes[symbol];
      raw(bits, count);
    }
    GPC_INLINE void raw(u32 bits, u32 count) { *next++ = bits << 8 | count; }
    GPC_INLINE void coefficient(const Table& table, u32 run, i32 value) {
      const u32 index = u32(value + 32),
                entry = index < Table::kSmall ? table.small[run][index] : 0;
      if (entry) [[likely]]
        return void(*next++ = entry);
      SymbolSink::coefficient(table, run, value);
    }
  };

  ScanWriter(const Scan& scan, bool pad_with_ones, Bytes& out)
      : dc_(scan, &ScanPart::dc), ac_(scan, &ScanPart::ac), ones_(pad_with_ones), out_(out) {}

  const Table& dc(size_t part) const { return dc_[part]; }
  const Table& ac(size_t part) const { return ac_[part]; }

  // With room for a block and the correction bits that wait before it.
  GPC_INLINE Sink open() {
    if (next_ >= queue_ + kQueued) [[unlikely]]
      drain(false);
    return {{}, next_};
  }
  GPC_INLINE void close(Sink sink) { next_ = sink.next; }

  void restart() {
    finish();
    out_.insert(out_.end(), {0xff, u8(0xd0 + restarts_++ % 8)});
  }
  void finish() { drain(true); }

 private:
  static constexpr size_t kQueued = 1024, kCapacity = kQueued + 1280;

  // Packs the queue, and moves the whole bytes out with a zero after each 0xFF.
  __attribute__((noinline)) void drain(bool to_the_end) {
    BitCursor cursor = cursor_;
    std::fill_n(next_, 4, 0);
    for (const u32 *entry = queue_, *end = std::exchange(next_, queue_); entry < end; entry += 4) {
      const u32 a = entry[0], b = entry[1], c = entry[2], d = entry[3];
      cursor.put(u64(a >> 8) << u8(b) | b >> 8, u8(a + b));
      cursor.put(u64(c >> 8) << u8(d) | d >> 8, u8(c + d));
    }
    if (to_the_end) cursor.align(ones_);
    cursor_ = cursor;
    for (const u8 *next = pending_, *end = cursor_.position(); next < end;) {
      const auto* found = static_cast<const u8*>(std::memchr(next, 0xff, size_t(end - next)));
      out_.insert(out_.end(), next, found ? found + 1 : end);
      if (found) out_.push_back(0);
      next = found ? found + 1 : end;
    }
    cursor_.move_to(pending_);
  }

  PartTables<Table> dc_, ac_;
  bool ones_;
  u32 queue_[kCapacity], *next_ = queue_;
  u8 pending_[3 * kCapacity];
  BitCursor cursor_{pending_};
  Bytes& out_;
  size_t restarts_ = 0;
};

}  // namespace gpc
