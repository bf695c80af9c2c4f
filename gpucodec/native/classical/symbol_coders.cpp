// Prefix, arithmetic and rANS coding under a fixed model.
#include <array>
#include <numeric>

#include "classical/coders.hpp"
#include "common/bits.hpp"

namespace gpc {
namespace {

constexpr int kLongest = 56;

// Calls use(rank, code, length), shortest codes first.
template <class Use>
void for_prefix_codes(ByteView lengths, Use use) {
  std::vector<u32> order(lengths.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](u32 rank) { return lengths[rank]; });
  u64 taken = 0;  // Of 2^kLongest.
  for (const u32 rank : order) {
    const int length = lengths[rank];
    if (length < 1 || length > kLongest || taken >> kLongest)
      throw Corrupt("the code lengths are illegal");
    use(rank, taken >> (kLongest - length), length);
    taken += u64{1} << (kLongest - length);
  }
}

struct Model {
  std::vector<u32> starts{0}, owners;  // Of each rank, and of each slot.
  int bits;

  Model(Ranks frequencies, bool with_owners) {
    for (const u32 frequency : frequencies) {
      if (frequency == 0 || u64(starts.back()) + frequency > 1 << 24)
        throw Corrupt("the frequencies are illegal");
      if (with_owners) owners.insert(owners.end(), frequency, u32(starts.size() - 1));
      starts.push_back(starts.back() + frequency);
    }
    if (!std::has_single_bit(starts.back())) throw Corrupt("the frequencies do not add up");
    bits = std::countr_zero(starts.back());
  }
  u32 size(u32 rank) const { return starts[rank + 1] - starts[rank]; }
};

// The interval is kept above 2^48 wide, by moving whole bytes out of its 56-bit window.
constexpr u64 kWindow = u64{1} << 56, kNarrowest = kWindow >> 8;
constexpr u64 kLowestPlainState = u64{1} << 31;

}  // namespace

Bytes prefix_encode(Ranks symbols, ByteView lengths) {
  std::vector<u64> codes(lengths.size());
  for_prefix_codes(lengths,
                   [&](u32 rank, u64 code, int length) { codes[rank] = code << 8 | u64(length); });
  BitWriter out;
  for (size_t start = 0; start < symbols.size(); start += 4096) {
    BitCursor cursor = out.reserve(7 * 4096);
    for (const u32 rank : symbols.subspan(start, std::min<size_t>(4096, symbols.size() - start)))
      cursor.put(codes[rank] >> 8, u8(codes[rank]));
    out.reserve(0) = cursor;
  }
  return out.take();
}

void prefix_decode(ByteView data, ByteView lengths, std::span<u32> out) {
  constexpr int kShort = 12;
  std::vector<u32> sorted;
  std::array<u8, 1 << kShort> shortest;  // The least length of a code that starts so.
  std::array<u64, kLongest + 1> limits{}, offsets{};
  shortest.fill(kLongest);
  for_prefix_codes(lengths, [&](u32 rank, u64 code, int length) {
    offsets[size_t(length)] = sorted.size() - code;
    sorted.push_back(rank);
    const u64 begin = code << (kLongest - length),
              end = limits[size_t(length)] = (code + 1) << (kLongest - length);
    for (u64 i = begin >> (kLongest - kShort); i <= (end - 1) >> (kLongest - kShort); ++i)
      shortest[i] = std::min(shortest[i], u8(length));
  });
  BitReader in(data);
  for (u32& rank : out) {
    const u64 window = in.window() >> (64 - kLongest);
    size_t length = shortest[window >> (kLongest - kShort)];
    while (window >= limits[length]) {
      if (++length > kLongest) throw Corrupt("the data holds a code that its table lacks");
    }
    rank = sorted[(window >> (kLongest - length)) + offsets[length]];
    in.skip(int(length));
  }
  in.expect_end();
}

Bytes arithmetic_encode(Ranks symbols, Ranks frequencies) {
  const Model model(frequencies, false);
  Bytes out;
  u64 low = 0, width = kWindow;
  const auto add = [&](u64 amount) {
    low += amount;
    if (low < kWindow) return;
    low -= kWindow;
    for (size_t i = out.size(); ++out[--i] == 0;) continue;  // The carry.
  };
  for (const u32 rank : symbols) {
    const u64 unit = width >> model.bits;
    add(unit * model.starts[rank]);
    for (width = unit * model.size(rank); width < kNarrowest; width <<= 8) {
      out.push_back(u8(low >> 48));
      low = low << 8 & (kWindow - 1);
    }
  }
  add(kNarrowest - 1);  // One more byte, with zeros after it, lies in the interval.
  out.push_back(u8(low >> 48));
  return out;
}

void arithmetic_decode(ByteView data, Ranks frequencies, std::span<u32> out) {
  const Model model(frequencies, true);
  size_t used = 0;
  u64 offset = 0, width = kWindow;
  const auto shift_in = [&] {
    offset = offset << 8 | (used < data.size() ? data[used] : 0), ++used;
  };
  while (used < 7) shift_in();
  for (u32& rank : out) {
    const u64 unit = width >> model.bits, slot = offset / unit;
    if (slot >> model.bits) throw Corrupt("the arithmetic code lies outside its interval");
    rank = model.owners[slot];
    offset -= unit * model.starts[rank];
    for (width = unit * model.size(rank); width < kNarrowest; width <<= 8) shift_in();
  }
  if (used != data.size() + 6) throw Corrupt("the coded data has the wrong length");
}

Bytes plain_rans_encode(Ranks symbols, Ranks frequencies) {
  const Model model(frequencies, false);
  const Buffer<u32> words(symbols.size() + 2);
  u32 *const end = &words[symbols.size() + 2], *next = end;
  u64 state = kLowestPlainState;
  for (size_t i = symbols.size(); i--;) {
    const u64 size = model.size(symbols[i]);
    if (state >> (63 - model.bits) >= size) *--next = u32(state), state >>= 32;
    state = (state / size << model.bits) + state % size + model.starts[symbols[i]];
  }
  std::memcpy(next -= 2, &state, 8);
  return {reinterpret_cast<u8*>(next), reinterpret_cast<u8*>(end)};
}

void plain_rans_decode(ByteView data, Ranks frequencies, std::span<u32> out) {
  const Model model(frequencies, true);
  const auto word = [&] {
    if (data.size() < 4) throw Corrupt("the coded data ends early");
    u32 value;
    std::memcpy(&value, data.data(), 4);
    data = data.subspan(4);
    return u64(value);
  };
  u64 state = word();
  state |= word() << 32;
  for (u32& rank : out) {
    const u32 slot = u32(state) & ((1 << model.bits) - 1);
    rank = model.owners[slot];
    state = model.size(rank) * (state >> model.bits) + slot - model.starts[rank];
    if (state < kLowestPlainState) state = state << 32 | word();
  }
  if (state != kLowestPlainState || !data.empty())
    throw Corrupt("the coded data does not match its symbols");
}

}  // namespace gpc
