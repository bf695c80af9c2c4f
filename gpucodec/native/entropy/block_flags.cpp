#include "entropy/block_flags.hpp"

#include <array>

#include "entropy/binary_coder.hpp"

namespace gpc {
namespace {

// One row of flags, or none.
struct FlagRow {
  const u8* flags = nullptr;
  int columns = 0;
  bool any = false;

  GPC_INLINE int at(int x) const { return x < columns ? flags[x] : 0; }
};

// Codes each flag by code(flag, chance), which returns it, in coding order. Flags that are not
// const are set so. A row of flags starts with one that says whether any is set.
template <class Flag, class Code>
void walk(const Layout& layout, Flag* all, int segment, int reduce, Code code) {
  constexpr bool kKnown = std::is_const_v<Flag>;
  std::array<Chance, 16> row_chances;
  std::array<Chance, 64> chances;
  // The rows coded so far, and where each band's start.
  const Buffer<FlagRow> known(layout.block_rows);
  const Buffer<int> first(layout.bands.size() + 1);
  const auto rows_of = [&](int index) {
    return index < 0 ? std::span<FlagRow>()
                     : std::span(&known[size_t(first[size_t(index)])],
                                 &known[size_t(first[size_t(index) + 1])]);
  };
  const auto find = [](std::span<FlagRow> rows, size_t row) {
    return row < rows.size() ? rows[row] : FlagRow{};
  };
  int count = first[0] = 0;
  for (size_t index = 0; index < layout.bands.size() && layout.bands[index].rule.level > reduce;
       ++index) {
    const Band& band = layout.bands[index];
    const RowRange rows = layout.segment_rows(band, segment);
    const int columns = band.block_columns, *references = band.rule.references;
    int last = 1;
    while (last + 1 < kMaxReferences && references[last + 1] >= 0) ++last;
    const auto parents = rows_of(band.rule.parent), ones = rows_of(references[0]),
               others = rows_of(references[last]);
    Flag* flags = all + band.first_flag + size_t(rows.begin / kBlockHeight) * size_t(columns);
    FlagRow above;
    for (size_t row = 0; rows.begin + int(row) * kBlockHeight < rows.end; ++row, flags += columns) {
      const FlagRow parent = find(parents, row / 2), one = find(ones, row),
                    other = find(others, row);
      const bool any =
          code(kKnown && (flags[0] || (columns > 1 && std::memchr(flags, 1, size_t(columns)))),
               row_chances[above.any | parent.any << 1 | one.any << 2 | other.any << 3]);
      bool left = false, found = false;
      for (int x = 0; any && x < columns; ++x) {
        left =
            (x + 1 == columns && !found) ||
            code(flags[x], chances[above.at(x) << 1 | above.at(x + 1) << 2 | parent.at(x / 2) << 3 |
                                   one.at(x) << 4 | other.at(x) << 5 | left]);
        if constexpr (!kKnown) flags[x] = left;
        found |= left;
      }
      known[size_t(count++)] = above = {flags, columns, any};
    }
    first[index + 1] = count;
  }
}

}  // namespace

Bytes encode_flags(const Layout& layout, ByteView flags, int segment) {
  return encode_binary([&](auto code) { walk(layout, flags.data(), segment, 0, code); });
}

void decode_flags(ByteView data, const Layout& layout, std::span<u8> flags, int segment,
                  int reduce) {
  decode_binary(data, [&](auto code) { walk(layout, flags.data(), segment, reduce, code); });
}

}  // namespace gpc
