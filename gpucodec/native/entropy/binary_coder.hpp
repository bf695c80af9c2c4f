// An adaptive binary arithmetic coder, for what is too little to pay for tables.
#pragma once

#include "common/support.hpp"

namespace gpc {

// The chance of a set flag, in 1/65536. It learns fast at first, then settles.
struct Chance {
  u32 set = 1 << 15, seen = 1;

  GPC_INLINE void update(bool flag) {
    const int shift = 32 - __builtin_clz(seen);
    const u32 flip = flag * 65535u, rest = set ^ flip;
    set = (rest - (rest >> shift)) ^ flip;
    seen += seen < 32;
  }
};

// Both directions narrow the same interval, and shift out its leading bytes once they agree.
struct Interval {
  u32 low = 0, high = 0xffffffff;

  GPC_INLINE u32 middle(u32 chance) const { return low + u32(u64(high - low) * chance >> 16); }
  template <class OnByte>
  GPC_INLINE void narrow(u32 middle, bool flag, OnByte on_byte) {
    high ^= (high ^ middle) & -u32(flag);
    low ^= (low ^ (middle + 1)) & (u32(flag) - 1);
    while (!((low ^ high) >> 24)) {
      on_byte(u8(low >> 24));
      low <<= 8;
      high = high << 8 | 255;
    }
  }
};

// Calls walk(code), where code(flag, chance) writes a flag and returns it.
template <class Walk>
Bytes encode_binary(Walk walk) {
  Bytes out;
  out.reserve(32);
  Interval interval;
  walk([&](bool flag, Chance& chance) GPC_LAMBDA {
    interval.narrow(interval.middle(chance.set), flag, [&](u8 byte) { out.push_back(byte); });
    chance.update(flag);
    return flag;
  });
  // The decoder reads zeros past the end, so one byte is enough to land inside the interval.
  if (interval.low) out.push_back(u8((interval.low >> 24) + 1));
  while (!out.empty() && out.back() == 0) out.pop_back();
  return out;
}

// The same, where `code` ignores the flag that it is given, and reads one.
template <class Walk>
void decode_binary(ByteView data, Walk walk) {
  Interval interval;
  size_t position = 0;
  u32 value = 0;
  const auto shift_in = [&](u8) {
    value = value << 8 | (position < data.size() ? data[position++] : 0);
  };
  for (int i = 0; i < 4; ++i) shift_in(0);
  walk([&](bool, Chance& chance) GPC_LAMBDA {
    const u32 middle = interval.middle(chance.set);
    const bool flag = value <= middle;
    interval.narrow(middle, flag, shift_in);
    chance.update(flag);
    return flag;
  });
}

}  // namespace gpc
