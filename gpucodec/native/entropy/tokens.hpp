// The alphabet of the rANS coder and its frequency tables.
#pragma once

#include "common/bits.hpp"
#include "simd/vector.hpp"

namespace gpc {

constexpr int kContexts = 48;
constexpr int kTokens = 64;
constexpr int kDirectTokens = 16;  // Magnitudes below this are their own token.
constexpr int kEscape = 63;        // Stands for any token that a table gives no frequency.
constexpr int kTableBits = 10;
constexpr int kSignBits = 3;  // Each token's share of the table is split in eighths by the sign.
constexpr int kScaleBits = kTableBits + kSignBits;
constexpr u32 kLowestState = 1 << 16;
constexpr int kMaxWays = 64;

using Frequencies = std::array<u16, kTokens>;
using Tables = std::array<Frequencies, kContexts>;
using Histogram = std::array<std::array<u32, kTokens>, kContexts>;

// Larger magnitudes get two tokens an octave, and their remaining bits are stored raw.
GPC_INLINE u32 token_of(u32 magnitude) {
  if (magnitude < kDirectTokens) return magnitude;
  const u32 raw = u32(std::bit_width(magnitude)) - 2;
  return 8 + 2 * raw + (magnitude >> raw);
}
GPC_INLINE int raw_bit_count(u32 token) { return token < kDirectTokens ? 0 : int(token / 2) - 5; }

// A symbol is one coefficient, ready for rANS: context (6 bits), token (6), the chance of a
// negative sign in eighths (3; none for a zero), and whether it is negative (1).
template <class T>
GPC_INLINE T make_symbol(T context, T token, T eighths, T negative) {
  return context << 10 | token << 4 | eighths << 1 | negative;
}

// One segment's symbols in coding order, and the magnitudes of those with raw bits.
struct Symbols {
  std::span<const u16> symbols;
  std::span<const u32> large;
};

// Counts one run of 64 symbols in every `interval`, and scales the counts to match.
Histogram count_tokens(std::span<const u16> symbols, u32 interval = 1);

// Replaces the tables whose replacement saves bits, and writes the changes. Returns about how many
// bytes the tokens will take.
size_t adapt_tables(Tables& tables, const Histogram& counts, BitWriter& out);
void read_tables(Tables& tables, BitReader& in);
void check_table(const Frequencies& table);

// What the symbol with these top twelve bits costs, in 1/256 bit, with its sign and raw bits.
std::array<u16, kContexts * kTokens> token_costs(const Tables& tables);

}  // namespace gpc
