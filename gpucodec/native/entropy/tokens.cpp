#include "entropy/tokens.hpp"

#include <numeric>

#include "simd/vector.hpp"

namespace gpc {
namespace {

constexpr int kTotal = 1 << kTableBits;
constexpr int kBit = 1 << 16;  // Costs here are in 1/65536 bit.

// kInformation[f] = -log2(f / kTotal), by repeated squaring: integers only, the same everywhere.
constexpr auto kInformation = [] {
  std::array<u32, kTotal + 1> table{};
  for (u32 f = 1; f <= kTotal; ++f) {
    u32 log = u32(std::bit_width(f)) - 1;
    u64 x = u64(f) << (30 - log);
    for (int bit = 0; bit < 16; ++bit) {
      x = x * x >> 30;
      const u32 carry = u32(x >> 31);
      log = 2 * log + carry;
      x >>= carry;
    }
    table[f] = kTableBits * kBit - log;
  }
  return table;
}();

u32 token_cost(const Frequencies& table, int token) {
  return table[token] ? kInformation[table[token]] : kInformation[table[kEscape]] + 6 * kBit;
}

u64 total_cost(const Frequencies& table, const std::array<u32, kTokens>& counts) {
  u64 cost = 0;
  for (int token = 0; token < kEscape; ++token)
    cost += u64(counts[token]) * token_cost(table, token);
  return cost;
}

// Tokens too rare to earn a slot are left to the escape.
Frequencies fit_table(const std::array<u32, kTokens>& counts, u64 total) {
  Frequencies table{};
  u64 escaped = 0;
  for (int token = 0; token < kEscape; ++token) {
    const u64 eighths = u64(counts[token]) * kTotal * 8 / total;
    if (token == 0 || eighths >= 2) {
      table[token] = u16(std::max<u64>(1, (eighths + 4) / 8));
    } else {
      escaped += counts[token];
    }
  }
  table[kEscape] = u16(std::max<u64>(1, escaped * kTotal / total));
  int excess = std::accumulate(table.begin(), table.end(), -kTotal);
  while (excess) {
    u16& largest = *std::max_element(table.begin(), table.end());
    const int change = std::clamp(excess, -largest / 32 - 1, largest / 32 + 1);
    largest = u16(largest - change);
    excess -= change;
  }
  return table;
}

// Calls put with each number that describes `table` as a change to `base`.
template <class Put>
void describe(const Frequencies& table, const Frequencies& base, Put put) {
  int last = kEscape - 1;
  while (last > 0 && table[last] == base[last]) --last;
  put(last);
  put(table[kEscape] - base[kEscape]);
  for (int token = 1; token <= last; ++token) put(table[token] - base[token]);
}

}  // namespace

Histogram count_tokens(std::span<const u16> symbols, u32 interval) {
  // Neighbours are often equal, so each of four in a row has its own counter.
  const auto counters = Buffer<u32>::zeros(4 * kTokens * kTokens);
  size_t i = 0;
  for (; i + 64 <= symbols.size(); i += 64 * interval) {
    for (size_t group = 0; group < 64; group += 4) {
      const u64 four = load_as<u64>(&symbols[i + group]);
#pragma GCC unroll 4
      for (size_t k = 0; k < 4; ++k) ++counters[(four >> (16 * k + 4) & 4095) * 4 + k];
    }
  }
  for (; i < symbols.size(); ++i) ++counters[size_t(symbols[i] >> 4) * 4];
  Histogram counts;
  const u32* counter = counters.data();
  for (auto& context : counts) {
    for (u32& count : context) {
      count = (counter[0] + counter[1] + counter[2] + counter[3]) * interval;
      counter += 4;
    }
  }
  return counts;
}

size_t adapt_tables(Tables& tables, const Histogram& counts, BitWriter& out) {
  u64 cost = 0;
  int previous = -1;
  for (int context = 0; context < kContexts; ++context) {
    const u64 total = std::accumulate(counts[context].begin(), counts[context].end(), u64{0});
    if (total == 0) continue;
    const u64 built_in = total_cost(tables[context], counts[context]);
    const Frequencies fitted = fit_table(counts[context], total);
    u64 custom =
        total_cost(fitted, counts[context]) + u64(golomb_length(context - previous)) * kBit;
    describe(fitted, tables[context], [&](int n) { custom += u64(golomb_length(n)) * kBit; });
    cost += std::min(custom, built_in);
    if (custom >= built_in) continue;
    put_golomb(out, context - std::exchange(previous, context));
    describe(fitted, tables[context], [&](int n) { put_golomb(out, n); });
    tables[context] = fitted;
  }
  put_golomb(out, 0);
  return size_t(cost / (8 * kBit));
}

void read_tables(Tables& tables, BitReader& in) {
  int context = -1;
  while (const int gap = get_golomb(in)) {
    context += gap;
    const int last = get_golomb(in);
    if (gap < 0 || context >= kContexts || last < 0 || last >= kEscape) {
      throw Corrupt("a frequency table is for a context or token that does not exist");
    }
    Frequencies& table = tables[context];
    table[kEscape] = u16(table[kEscape] + get_golomb(in));
    for (int token = 1; token <= last; ++token) table[token] = u16(table[token] + get_golomb(in));
    table[0] = u16(kTotal - std::accumulate(table.begin() + 1, table.end(), 0));
    check_table(table);
  }
}

void check_table(const Frequencies& table) {
  if (!table[0] || !table[kEscape] || std::accumulate(table.begin(), table.end(), 0) != kTotal) {
    throw Corrupt("a frequency table does not add up");
  }
}

std::array<u16, kContexts * kTokens> token_costs(const Tables& tables) {
  std::array<u16, kContexts * kTokens> costs;
  for (int i = 0; i < kContexts * kTokens; ++i) {
    const int token = i % kTokens;
    const u32 plain_bits = u32(raw_bit_count(u32(token))) + (token > 0);
    costs[i] = u16((token_cost(tables[i / kTokens], token) + plain_bits * kBit) >> 8);
  }
  return costs;
}

}  // namespace gpc
