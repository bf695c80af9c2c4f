#include "entropy/block_flags.hpp"

#include <array>

namespace gpc {
namespace {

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

// One row of flags, or none.
struct FlagRow {
  const u8* flags = nullptr;
  int columns = 0;
  bool any = false;

  GPC_INLINE int at(int x) const { return x < columns ? flags[x] : 0; }
};

// Replaces each flag by code(flag, chance), in coding order. A row of flags starts with one that
// says whether any is set.
template <class Code>
void walk(Bands& bands, int segment, int reduce, Code code) {
  std::array<Chance, 16> row_chances;
  std::array<Chance, 64> chances;
  const auto adapt = [&](bool flag, Chance& chance) GPC_LAMBDA {
    flag = code(flag, chance.set);
    chance.update(flag);
    return flag;
  };
  // The rows coded so far, and where each band's start.
  std::vector<FlagRow> known;
  std::vector<int> first{0};
  const auto find = [&](int index, int row) {
    if (index < 0 || row < 0 || first[size_t(index)] + row >= first[size_t(index) + 1])
      return FlagRow{};
    return known[size_t(first[size_t(index)] + row)];
  };
  for (int index = 0; index < bands.count() && bands[index].rule.level > reduce; ++index) {
    const Band& band = bands[index];
    const RowRange rows = bands.segment_rows(band, segment);
    const int columns = band.block_columns;
    int last_reference = -1;
    for (int i = 1; i < kMaxReferences; ++i)
      last_reference = band.rule.references[i] < 0 ? last_reference : band.rule.references[i];
    FlagRow above;
    for (int row = 0; rows.begin + row * kBlockHeight < rows.end; ++row) {
      const FlagRow parent = find(band.rule.parent, row / 2);
      const FlagRow one = find(band.rule.references[0], row), other = find(last_reference, row);
      u8* flags = bands.flags(band, rows.begin / kBlockHeight + row);
      const bool any =
          adapt(std::memchr(flags, 1, size_t(columns)),
                row_chances[above.any | parent.any << 1 | one.any << 2 | other.any << 3]);
      bool left = false, found = false;
      for (int x = 0; any && x < columns; ++x) {
        const int context = above.at(x) << 1 | above.at(x + 1) << 2 | parent.at(x / 2) << 3 |
                            one.at(x) << 4 | other.at(x) << 5;
        flags[x] = left = (x + 1 == columns && !found) || adapt(flags[x], chances[context | left]);
        found |= left;
      }
      known.push_back(above = {flags, columns, any});
    }
    first.push_back(int(known.size()));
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
  const auto shift_in = [&](u8) {
    value = value << 8 | (position < data.size() ? data[position++] : 0);
  };
  for (int i = 0; i < 4; ++i) shift_in(0);
  walk(bands, segment, reduce, [&](bool, u32 chance) {
    const u32 middle = interval.middle(chance);
    const bool flag = value <= middle;
    interval.narrow(middle, flag, shift_in);
    return flag;
  });
}

}  // namespace gpc
