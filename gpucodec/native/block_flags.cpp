#include "block_flags.hpp"

#include <array>

namespace gpc {
namespace {

// The chance of a set flag, in 1/65536. It learns fast at first, then settles.
struct Chance {
  u32 set = 1 << 15, shift = 1, seen = 0;

  GPC_INLINE void update(bool flag) {
    set = flag ? set + ((65535 - set) >> shift) : set - (set >> shift);
    if (shift < 6 && ++seen == 1u << (shift - 1)) {
      ++shift;
      seen = 0;
    }
  }
};

// Both directions narrow the same interval, and shift out its leading bytes once they agree.
struct Interval {
  u32 low = 0, high = 0xffffffff;

  GPC_INLINE u32 middle(u32 chance) const { return low + u32(u64(high - low) * chance >> 16); }
  template <class OnByte>
  GPC_INLINE void narrow(u32 middle, bool flag, OnByte on_byte) {
    high = flag ? middle : high;
    low = flag ? low : middle + 1;
    while (!((low ^ high) >> 24)) {
      on_byte(u8(low >> 24));
      low <<= 8;
      high = high << 8 | 255;
    }
  }
};

// Replaces each flag by code(flag, chance), in coding order.
template <class Code>
void walk(Bands& bands, int segment, int reduce, Code code) {
  std::array<Chance, 48> chances;
  Bytes outer;
  for (int index = 0; index < bands.count() && bands[index].rule.level > reduce; ++index) {
    const Band& band = bands[index];
    const RowRange rows = bands.segment_rows(band, segment);
    const int columns = band.block_columns;
    outer.resize(size_t(columns));
    u8* const known = outer.data();
    // Calls use(column, flag) for the blocks of another band that lie over this row of blocks.
    const auto overlay = [&](int other, int y, int shift, auto use) {
      if (other < 0) return;
      const RowRange visible = bands.segment_rows(bands[other], segment);
      if (y < visible.begin || y >= visible.end) return;
      const u8* flags = bands.flags(bands[other], y / kBlockHeight);
      const int end = std::min(columns, bands[other].block_columns << shift);
      for (int x = 0; x < end; ++x) use(x, flags[x >> shift]);
    };
    for (int y = rows.begin; y < rows.end; y += kBlockHeight) {
      std::fill_n(known, columns, 0);
      for (const int other : band.rule.references) {
        overlay(other, y, 0, [&](int x, u8 flag) { known[x] = u8(std::min(known[x] + 16 * flag, 32)); });
      }
      overlay(band.rule.parent, y / 2, 1, [&](int x, u8 flag) { known[x] |= u8(8 * flag); });
      overlay(index, y - 1, 0, [&](int x, u8 flag) {
        known[x] |= u8(2 * flag);
        if (x) known[x - 1] |= u8(4 * flag);
      });
      u8* flags = bands.flags(band, y / kBlockHeight);
      bool left = false;
      for (int x = 0; x < columns; ++x) {
        Chance& chance = chances[known[x] | left];
        flags[x] = left = code(flags[x], chance.set);
        chance.update(left);
      }
    }
  }
}

}  // namespace

Bytes encode_flags(Bands& bands, int segment) {
  Bytes out;
  Interval interval;
  walk(bands, segment, 0, [&](bool flag, u32 chance) {
    interval.narrow(interval.middle(chance), flag, [&](u8 byte) { out.push_back(byte); });
    return flag;
  });
  // The decoder reads zeros past the end, so one byte is enough to land inside the interval.
  if (interval.low) out.push_back(u8((interval.low >> 24) + 1));
  while (!out.empty() && out.back() == 0) out.pop_back();
  return out;
}

void decode_flags(ByteView data, Bands& bands, int segment, int reduce) {
  Interval interval;
  size_t position = 0;
  u32 value = 0;
  const auto shift_in = [&](u8) { value = value << 8 | (position < data.size() ? data[position++] : 0); };
  for (int i = 0; i < 4; ++i) shift_in(0);
  walk(bands, segment, reduce, [&](bool, u32 chance) {
    const u32 middle = interval.middle(chance);
    const bool flag = value <= middle;
    interval.narrow(middle, flag, shift_in);
    return flag;
  });
}

}  // namespace gpc
