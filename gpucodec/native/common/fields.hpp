// Reading and writing the fields of a header or a payload.
#pragma once

#include "common/bits.hpp"

namespace gpc {

// Takes fields from the front of its data, and throws `Short` when one is not all there.
template <class Short = Corrupt>
class Reader {
 public:
  explicit Reader(ByteView data) : rest_(data) {}

  size_t remaining() const { return rest_.size(); }
  ByteView take(u64 count) {
    if (count > rest_.size()) {
      throw Short("the data is truncated: " + grouped(count - rest_.size()) +
                  " more byte(s) expected");
    }
    return std::exchange(rest_, rest_.subspan(count)).first(count);
  }
  u8 byte() { return take(1)[0]; }
  template <class T>
  T number() {
    T value;
    std::memcpy(&value, take(sizeof value).data(), sizeof value);
    return value;
  }
  u64 varint() {
    u64 value = 0;
    for (int shift = 0; shift < 63; shift += 7) {
      const u8 next = byte();
      value |= u64(next & 127) << shift;
      if (next < 128) return value;
    }
    throw Corrupt("a number is longer than nine bytes");
  }
  ByteView sized() { return take(varint()); }

  // The lengths of all parts but the last, and then the parts, which run to the end of the data.
  std::vector<ByteView> parts(int count) {
    Reader lengths = *this;
    for (int i = 1; i < count; ++i) varint();
    std::vector<ByteView> found;
    for (int i = 1; i < count; ++i) found.push_back(take(lengths.varint()));
    found.push_back(take(remaining()));
    return found;
  }

 private:
  ByteView rest_;
};

inline void put_bytes(Bytes& out, ByteView part) {
  out.insert(out.end(), part.begin(), part.end());
}
template <class T>
void put_number(Bytes& out, T value) {
  put_bytes(out, {reinterpret_cast<const u8*>(&value), sizeof value});
}

}  // namespace gpc
