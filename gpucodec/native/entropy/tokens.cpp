#include "entropy/tokens.hpp"

#include <numeric>

#include "common/recent.hpp"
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

// A context's counts, up to the last that is not zero.
using Counts = std::span<const u32>;

u64 total_cost(const Frequencies& table, Counts counts) {
  u64 cost = 0;
  for (size_t token = 0; token < counts.size(); ++token)
    cost += u64(counts[token]) * token_cost(table, int(token));
  return cost;
}

// Tokens too rare to earn a slot are left to the escape.
Frequencies fit_table(Counts counts, u64 total) {
  Frequencies table{};
  u64 escaped = 0;
  int excess = -kTotal;
  // Doubles divide faster than 64-bit integers, and as exactly while these are below 2^53.
  const auto share = [&](u64 count) { return int(double(i64(count)) / double(i64(total))); };
  for (size_t token = 0; token < counts.size(); ++token) {
    const int eighths = share(u64(counts[token]) * kTotal * 8);
    const bool kept = token == 0 || eighths >= 2;
    excess += table[token] = u16(std::max(1, (eighths + 4) / 8) * kept);
    escaped += counts[token] * !kept;
  }
  excess += table[kEscape] = u16(std::max(1, share(escaped * kTotal)));
  while (excess) {
    u16* largest = std::max_element(table.data(), table.data() + counts.size());
    if (table[kEscape] > *largest) largest = &table[kEscape];
    const int change = std::clamp(excess, -*largest / 32 - 1, *largest / 32 + 1);
    *largest = u16(*largest - change);
    excess -= change;
  }
  return table;
}

// The set of tokens, the escape aside, for which f(their first) has a lane that is not zero.
template <class F>
u64 tokens_where(F f) {
  u64 set = 0;
  for (size_t at = 0; at < kTokens; at += 2 * kWords)
    set |= bits_nonzero(f(at), f(at + kWords)) << at;
  return set & ~(u64{1} << kEscape);
}

// Calls put with each number that describes `table` as a change to `base`.
template <class Put>
void describe(const Frequencies& table, const Frequencies& base, Put put) {
  const int last =
      int(std::bit_width(
          tokens_where([&](size_t at) { return I16(load(&table[at]) ^ load(&base[at])); }) | 1)) -
      1;
  put(last);
  put(table[kEscape] - base[kEscape]);
  for (int token = 1; token <= last; ++token) put(table[token] - base[token]);
}

}  // namespace

Histogram count_tokens(std::span<const u16> symbols, u32 interval) {
  if (symbols.size() < 4 * kTokens * kTokens && interval == 1) {
    Histogram counts{};
    for (const u16 symbol : symbols) ++counts[symbol >> 10][symbol >> 4 & 63];
    return counts;
  }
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
    const u32* own = counts[context].data();
    const u64 present = tokens_where([&](size_t at) {
      return in_order(pack_clamped(I32(load(own + at)), I32(load(own + at + kLanes))));
    });
    if (!present) continue;
    const Counts used(own, std::bit_width(present));
    const u64 built_in = total_cost(tables[context], used);
    const Frequencies fitted = fit_table(used, std::accumulate(used.begin(), used.end(), u64{0}));
    u64 custom = total_cost(fitted, used) + u64(golomb_length(context - previous)) * kBit;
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

u64 read_tables(Tables& tables, BitReader& in) {
  u64 changed = 0;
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
    changed |= u64{1} << context;
  }
  return changed;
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

std::shared_ptr<const Costs> recent_costs(const std::shared_ptr<const Tables>& tables) {
  thread_local Recent<std::shared_ptr<const Tables>, Costs, 4> recent;
  return recent.find({&tables, 1}, [&] {
    auto costs = std::make_shared<Costs>();
    std::ranges::copy(token_costs(*tables), costs->begin());
    return costs;
  });
}

}  // namespace gpc
