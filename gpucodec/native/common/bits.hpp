// Plain bit strings, most significant bit first, and variable-length integers.
#pragma once

#include <bit>
#include <utility>

#include "common/support.hpp"

namespace gpc {

GPC_INLINE u64 load_big_endian(const u8* p) {
  u64 word;
  std::memcpy(&word, p, 8);
  return __builtin_bswap64(word);
}

// Writes to memory that has room for all the bits and eight more bytes.
class BitCursor {
 public:
  explicit BitCursor(u8* out) : out_(out) {}

  // `value` must fit in `count` bits, at most 56.
  GPC_INLINE void put(u64 value, int count) {
    pending_ = pending_ << count | value;
    filled_ += count;
    const u64 word = __builtin_bswap64(pending_ << (-filled_ & 63));
    std::memcpy(out_, &word, 8);
    out_ += filled_ >> 3;
    filled_ &= 7;
  }
  void align(bool with_ones) {
    if (filled_) put(with_ones ? 255 >> filled_ : 0, 8 - filled_);
  }
  u8* position() const { return out_; }
  void move_to(u8* out) { out_ = out; }

 private:
  u8* out_;
  u64 pending_ = 0;
  int filled_ = 0;
};

// A bit string that grows as needed.
class BitWriter {
 public:
  BitWriter() : bytes_(64), cursor_(bytes_.data()) {}
  BitWriter(const BitWriter&) = delete;

  // The cursor, with room for `bytes` more. Inner loops copy it, and assign it back when done.
  GPC_INLINE BitCursor& reserve(size_t bytes) {
    const size_t used = size();
    if (used + bytes + 16 > bytes_.size()) [[unlikely]] {
      bytes_.resize(2 * (used + bytes + 16));
      cursor_.move_to(bytes_.data() + used);
    }
    return cursor_;
  }
  GPC_INLINE void put(u64 value, int count) {
    if (count) reserve(0).put(value, count);
  }
  size_t size() const { return size_t(cursor_.position() - bytes_.data()); }

  // The bits so far, padded with zeros to a whole byte. Nothing may be written afterwards.
  Bytes take() {
    reserve(0).align(false);
    bytes_.resize(size());
    return std::move(bytes_);
  }

 private:
  Bytes bytes_;
  BitCursor cursor_;
};

// Yields zeros past the end, which `overrun` then reports.
class BitReader {
 public:
  explicit BitReader(ByteView data) : data_(data) {}

  // At least 57 bits, at the top of the word.
  GPC_INLINE u64 window() const {
    const size_t byte = position_ >> 3;
    if (byte + 8 <= data_.size()) [[likely]] {
      return load_big_endian(&data_[byte]) << (position_ & 7);
    }
    u64 word = 0;
    for (size_t i = byte; i < byte + 8; ++i) word = word << 8 | (i < data_.size() ? data_[i] : 0);
    return word << (position_ & 7);
  }
  GPC_INLINE void skip(int count) { position_ += size_t(count); }
  GPC_INLINE u32 get(int count) {
    const u32 value = u32(window() >> 1 >> (63 - count));
    skip(count);
    return value;
  }
  bool overrun() const { return position_ > data_.size() * 8; }
  void expect_end() const {
    if ((position_ + 7) / 8 != data_.size()) throw Corrupt("the coded data has the wrong length");
  }

 private:
  ByteView data_;
  size_t position_ = 0;
};

// Exp-Golomb code of a signed value: 0, 1, -1, 2, ... are numbered 1, 2, 3, 4, ... and a number of
// n bits is written after n - 1 zeros.
inline u32 golomb_number(i32 value) { return u32(value > 0 ? 2 * value : 1 - 2 * value); }
inline int golomb_length(i32 value) { return 2 * int(std::bit_width(golomb_number(value))) - 1; }
inline void put_golomb(BitWriter& out, i32 value) {
  out.put(golomb_number(value), golomb_length(value));
}
inline i32 get_golomb(BitReader& in) {
  const int zeros = std::countl_zero(in.window());
  if (zeros > 15) throw Corrupt("a number in a frequency table is too long");
  const i32 number = i32(in.get(2 * zeros + 1));
  return number & 1 ? -(number >> 1) : number >> 1;
}

inline void put_varint(Bytes& out, u64 value) {
  for (; value >= 128; value >>= 7) out.push_back(u8(value | 128));
  out.push_back(u8(value));
}

// Removes a varint length and that many bytes from the front of `data`, and returns those bytes.
inline ByteView take_sized(ByteView& data) {
  u64 size = 0;
  for (size_t i = 0; i < data.size() && i < 9; ++i) {
    size |= u64(data[i] & 127) << 7 * i;
    if (data[i] & 128) continue;
    if (size > data.size() - i - 1) break;
    const ByteView part = data.subspan(i + 1, size);
    data = data.subspan(i + 1 + size);
    return part;
  }
  throw Corrupt("a part of a segment is longer than the segment");
}

inline void put_sized(Bytes& out, ByteView part) {
  put_varint(out, part.size());
  out.insert(out.end(), part.begin(), part.end());
}

}  // namespace gpc
