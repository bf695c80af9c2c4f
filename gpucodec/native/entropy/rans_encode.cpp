#include "entropy/rans_encode.hpp"

#include "entropy/lookup.hpp"
#include "simd/vector.hpp"

namespace gpc {
namespace {

constexpr u32 kEscaped = 1u << 31;

// For each token: kEscaped if it has no frequency | its start, in eighths << 16 | its frequency.
void build_intervals(const Frequencies& table, u32* out) {
  const u32 escape = u32(1024 - table[kEscape]) << 19 | table[kEscape] | kEscaped;
  for (u32 token = 0, start = 0; token < kTokens; start += table[token++])
    out[token] = table[token] ? start << 19 | table[token] : escape;
}

// A state costs three bytes, so a segment gets about one for every 640 to 1280 of its own: under
// 0.5%. A long one gets 16 or 32 whatever its size, since its time matters more.
constexpr size_t kBytesPerState = 1280, kLongSegment = 20000;
int choose_ways_log2(size_t symbols, size_t bytes) {
  const int affordable = int(std::bit_width(bytes / kBytesPerState));
  return std::clamp(affordable,
                    symbols >= 4 * kLongSegment ? 5
                    : symbols >= kLongSegment   ? 4
                                                : 0,
                    6);
}

// state * kReciprocals[size] >> 45 is state / size, for a state below size * 2^19: the rounding
// adds less than size * 2^19 / 2^45 to the quotient, which is at most 1 / size. The quotient is
// below 2^19, so the product fits.
constexpr int kReciprocalBits = 45;
constexpr auto kReciprocals = [] {
  std::array<u64, (1 << kScaleBits) + 1> table{};
  for (u64 size = 1; size < table.size(); ++size)
    table[size] = ((u64{1} << kReciprocalBits) + size - 1) / size;
  return table;
}();

// Takes symbols from the last to the first.
class RansEncoder {
 public:
  RansEncoder(std::span<const u16> symbols, const Tables& tables, size_t ways)
      : symbols_(symbols.data()),
        intervals_(cached_lookup<kTokens, build_intervals>(tables)),
        ways_(ways),
        capacity_(symbols.size() + 2 * kMaxWays + kWords),
        buffer_(capacity_),
        words_(buffer_.data() + capacity_) {
    std::fill_n(states_, ways, kLowestState);
    const size_t count = symbols.size(), width = std::min<size_t>(ways, kWords);
    // Vectors are read whole, even if only half their lanes have a state.
    const size_t in_vectors =
        2 * ways < kWords || count < kWords ? 0 : (count - (kWords - width)) / width * width;
    encode_serially(in_vectors, count);
    if (in_vectors) encode_vectors(in_vectors, width);
    words_ -= 2 * ways;
    std::memcpy(words_, states_, 4 * ways);
  }

  ByteView bytes() const {
    return {reinterpret_cast<u8*>(words_), reinterpret_cast<u8*>(buffer_.data() + capacity_)};
  }

  std::vector<size_t> escapes;  // The places of the symbols that have no frequency, last first.

 private:
  // The size and the start of the intervals of `count` symbols from place i on, in eighths.
  GPC_INLINE std::array<I16, 2> intervals(I16 symbol, size_t i, size_t count) {
    auto [frequency, start] = gather(intervals_, I16(U16(symbol) >> 4));
    if (any(start & i16(kEscaped >> 16))) [[unlikely]] {
      note_escapes(i, bits_nonzero(start < 0) & ((1u << count) - 1));
      start &= 0x7fff;
    }
    const I16 split = frequency * (symbol >> 1 & 7), positive = (symbol & 1) - 1;
    return {split + (((frequency << kSignBits) - split - split) & positive),
            start + (split & positive)};
  }

  __attribute__((noinline)) void note_escapes(size_t i, u32 lanes) {
    for (size_t lane = kWords; lane--;) {
      if (lanes >> lane & 1) escapes.push_back(i + lane);
    }
  }

  __attribute__((noinline)) void encode_serially(size_t begin, size_t end) {
    constexpr size_t kRun = 256;
    alignas(kVectorBytes) u16 symbols[kRun + kWords], sizes[kRun], starts[kRun];
    while (end > begin) {
      size_t count = std::min(kRun, end - begin);
      std::copy_n(symbols_ + (end -= count), count, symbols);
      store(symbols + count, I16{});
      for (size_t at = round_up<size_t>(count, kWords); at;) {
        at -= kWords;
        const auto [size, start] = intervals(I16(load(symbols + at)), end + at, kWords);
        store(sizes + at, size), store(starts + at, start);
      }
      u16* words = words_;
      const auto encode = [&](u32 state) GPC_LAMBDA {
        const u32 size = sizes[count], full = state >= size << (32 - kScaleBits);
        words[-1] = u16(state), words -= full;
        state = __builtin_expect_with_probability(full, 1, 0.5) ? state >> 16 : state;
        const u32 quotient = u32(u64(state) * kReciprocals[size] >> kReciprocalBits);
        return state + starts[count] + quotient * ((1 << kScaleBits) - size);
      };
      if (u32 only = states_[0]; ways_ == 1) {
        while (count--) only = encode(only);
        states_[0] = only;
      } else {
        for (const size_t last = ways_ - 1; count--;)
          states_[(end + count) & last] = encode(states_[(end + count) & last]);
      }
      words_ = words;
    }
  }

  // A state is held as two halves, so that all but the division takes 16-bit lanes.
  __attribute__((noinline)) void encode_vectors(size_t i, size_t width) {
    u16 lows[kMaxWays + kWords] = {}, highs[kMaxWays + kWords] = {};
    for (size_t k = 0; k < ways_; ++k) lows[k] = u16(states_[k]), highs[k] = u16(states_[k] >> 16);
    const I16 used = lane_numbers<I16>() < i16(width);
    u16* words = words_;
    const u16* const symbols = symbols_;
    for (const size_t last = ways_ - 1; i;) {
      i -= width;
      const auto [size, start] = intervals(I16(load(symbols + i)), i, width);
      I16 low = I16(load(lows + (i & last))), high = I16(load(highs + (i & last)));
      const I16 keeps = size > I16(U16(high) >> (16 - kScaleBits));
      prepend_words(words, low, used & ~keeps);
      low = high ^ ((low ^ high) & keeps), high &= keeps;
      // The quotient is below 2^19, so this float estimate is right or one too small.
      const auto estimate = [](I16 state, I16 divisor) GPC_LAMBDA {
        return truncate((to_float(I32(U32(state) >> 1)) + 0.5f) *
                        (1.9999994f / to_float(I32(divisor))));
      };
      const I32 even = estimate(join_words(I32(low), I32(high) << 16), I16(I32(size) & 0xffff));
      const I32 odd = estimate(join_words(I32(low) >> 16, I32(high)), I16(I32(size) >> 16));
      const I16 quotient = join_words(even, odd << 16), remainder = low - quotient * size;
      const I16 exact = size > remainder, top = (quotient + 1 + exact) << kScaleBits;
      store(lows + (i & last), top + remainder - (size & ~exact) + start);
      store(highs + (i & last), join_words(even >> 3, odd << 13) - ((top == 0) & ~exact));
    }
    for (size_t k = 0; k < ways_; ++k) states_[k] = u32(highs[k]) << 16 | lows[k];
    words_ = words;
  }

  const u16* symbols_;
  const u32* intervals_;
  size_t ways_, capacity_;
  Buffer<u16> buffer_;
  u16* words_;
  u32 states_[kMaxWays];
};

// In symbol order: the token of each escaped symbol, and the low bits of each large magnitude.
void write_raw_bits(Symbols input, std::span<const size_t> escapes, BitWriter& out) {
  BitCursor cursor = out.reserve(4 * input.large.size() + escapes.size());
  const auto put_large = [&](size_t count) {
    require(count <= input.large.size(), "fewer large magnitudes than large tokens");
    for (const u32 magnitude : input.large.first(count)) {
      const int bits = bit_length(magnitude | kDirectTokens) - 2;
      cursor.put(magnitude & ((1u << bits) - 1), bits);
    }
    input.large = input.large.subspan(count);
  };
  for (size_t done = 0, k = escapes.size(); k--;) {
    u32 large = 0;
    for (const size_t end = escapes[k]; done < end; ++done)
      large += (input.symbols[done] & 0x300) != 0;
    put_large(large);
    cursor.put(input.symbols[done] >> 4 & 63, 6);
  }
  put_large(input.large.size());
  out.reserve(0) = cursor;
}

}  // namespace

void rans_encode(Symbols input, const Tables& built_in, Bytes& out) {
  const size_t count = input.symbols.size();
  Tables tables = built_in;
  BitWriter raw;
  const u32 interval = u32(std::clamp<size_t>(count >> 16, 1, 4));
  const size_t estimate = adapt_tables(tables, count_tokens(input.symbols, interval), raw);
  const int ways_log2 = choose_ways_log2(count, estimate + input.large.size());
  raw.put(u64(ways_log2), 3);
  const RansEncoder encoder(input.symbols, tables, size_t{1} << ways_log2);
  write_raw_bits(input, encoder.escapes, raw);
  out.reserve(out.size() + raw.size() + encoder.bytes().size() + 16);
  put_sized(out, raw.take());
  out.insert(out.end(), encoder.bytes().begin(), encoder.bytes().end());
}

}  // namespace gpc
