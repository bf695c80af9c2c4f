// Reads Huffman codes from the data of a JPEG scan.
#pragma once

#include "common/bits.hpp"
#include "jpeg/scan_order.hpp"

namespace gpc {

// The bits of one restart interval. It may be read kSlack bytes past its end between checks.
class ScanBits {
 public:
  static constexpr size_t kSlack = 512;

  ScanBits(const u8* begin, const u8* end, bool last) : next_(begin), end_(end), last_(last) {}

  // Afterwards at least 56 bits are ready.
  GPC_INLINE void refill() {
    window_ |= load_big_endian(next_) >> (ready_ & 63);
    next_ += (~ready_ & 63) >> 3;
    ready_ |= 56;
  }
  GPC_INLINE u32 peek(int count) const { return u32(window_ >> (64 - count)); }
  // Only the low six bits of `count` matter.
  GPC_INLINE void skip(u32 count) { window_ <<= count & 63, ready_ -= count; }
  GPC_INLINE u32 take(u32 count) {
    const u32 bits = u32(window_ >> 1 >> (63 - count));
    skip(count);
    return bits;
  }
  GPC_INLINE void check() const {
    if ((next_ - end_) * 8 > (ready_ & 63)) [[unlikely]]
      ran_out(last_);
  }
  // Reports a fault, unless the real one is that the data ran out.
  [[noreturn]] GPC_INLINE void fail(const char* message) const {
    if ((next_ - end_) * 8 + 16 > (ready_ & 63) && last_) ran_out(true);
    throw Corrupt(message);
  }
  [[noreturn]] static void ran_out(bool last) {
    if (last) throw Truncated("the JPEG is truncated: it ends inside a scan");
    throw Corrupt("a JPEG scan has too little data for its blocks");
  }

 private:
  u64 window_ = 0;
  u32 ready_ = 0;
  const u8 *next_, *end_;
  bool last_;
};

// Cuts a scan at its restart markers, and removes the zeros that follow 0xFF bytes.
class Intervals {
 public:
  Intervals(ByteView data, bool last)
      : rest_(data), last_(last), bytes_(data.size() + ScanBits::kSlack) {}

  ScanBits next() {
    if (count_ > 0) {
      if (marker_ == 0) ScanBits::ran_out(last_);
      if (marker_ != 0xd0 + (count_ - 1) % 8)
        throw Corrupt("a JPEG's restart markers are out of order");
    }
    ++count_, marker_ = 0;
    u8* out = bytes_.data();
    while (!rest_.empty() && marker_ == 0) {
      const auto* found = static_cast<const u8*>(std::memchr(rest_.data(), 0xff, rest_.size()));
      size_t used = found ? size_t(found - rest_.data()) : rest_.size();
      out = std::copy_n(rest_.data(), used, out);
      while (used < rest_.size() && rest_[used] == 0xff) ++used;
      if (used < rest_.size() && (marker_ = rest_[used++]) == 0) *out++ = 0xff;
      rest_ = rest_.subspan(used);
    }
    std::fill_n(out, ScanBits::kSlack, 0);
    return {bytes_.data(), out, last_ && marker_ == 0};
  }

 private:
  ByteView rest_;
  bool last_;
  Buffer<u8> bytes_;
  size_t count_ = 0, marker_ = 0;
};

// A value of `size` bits: those that start with 0 are negative.
GPC_INLINE i32 extend(u32 bits, u32 size) {
  return i32(bits) + (2 * bits >> size ? 0 : 1 - (1 << size));
}

class HuffmanDecoder {
 public:
  static constexpr int kShort = 11;

  explicit HuffmanDecoder(ByteView table) {
    u32 index = 0;
    for_codes(table, [&](u8 symbol, u32 code, u32 length) {
      symbols_[index] = symbol;
      offset_[length] = index++ - code;
      std::fill(limit_ + length, limit_ + 17, (code + 1) << (16 - length));
      if (length <= kShort)
        std::fill_n(short_ + (code << (kShort - length)), 1 << (kShort - length),
                    u16(symbol << 8 | length));
    });
  }

  // Needs 16 bits ready.
  GPC_INLINE u32 symbol(ScanBits& bits) const {
    if (const u32 entry = short_[bits.peek(kShort)]) [[likely]] {
      bits.skip(entry);
      return entry >> 8;
    }
    u32 length = kShort + 1;
    while (length <= 16 && bits.peek(16) >= limit_[length]) ++length;
    if (length > 16) bits.fail("a JPEG scan holds a code that its Huffman table lacks");
    return symbols_[u8(bits.take(length) + offset_[length])];
  }

  // A size and that many bits. Size 16 stands for 32768 alone.
  GPC_INLINE i32 difference(ScanBits& bits) const {
    bits.refill();
    const u32 size = symbol(bits);
    if (size > 16) bits.fail("a JPEG scan holds a difference of over 16 bits");
    return size == 16 ? 32768 : extend(bits.take(size), size);
  }

 private:
  u16 short_[1 << kShort] = {};
  u32 limit_[17] = {}, offset_[17] = {};
  u8 symbols_[256] = {};
};

}  // namespace gpc
