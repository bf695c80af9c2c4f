// The alphabet of the rANS coder and its frequency tables.
#pragma once

#include <array>
#include <memory>

#include "common/bits.hpp"
#include "shared/symbols.hpp"

namespace gpc {

constexpr int kContexts = 48;
constexpr int kTokens = 64;
constexpr int kEscape = 63;  // Stands for any token that a table gives no frequency.
constexpr int kTableBits = 10;
constexpr int kSignBits = 3;  // Each token's share of the table is split in eighths by the sign.
constexpr int kScaleBits = kTableBits + kSignBits;
constexpr u32 kLowestState = 1 << 16;
constexpr int kMaxWays = 64;

using Frequencies = std::array<u16, kTokens>;
using Tables = std::array<Frequencies, kContexts>;
using Histogram = std::array<std::array<u32, kTokens>, kContexts>;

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
// Returns the set of contexts that it changes.
u64 read_tables(Tables& tables, BitReader& in);
void check_table(const Frequencies& table);

// What the symbol with these top twelve bits costs, in 1/256 bit, with its sign and raw bits.
std::array<u16, kContexts * kTokens> token_costs(const Tables& tables);
// The same, as the thread last made them, and in the width that `gather` takes.
using Costs = std::array<u32, kContexts * kTokens>;
std::shared_ptr<const Costs> recent_costs(const std::shared_ptr<const Tables>& tables);

}  // namespace gpc
