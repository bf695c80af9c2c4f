#include "entropy/rans.hpp"

#include <memory>

#include "simd/vector.hpp"

namespace gpc {
namespace {

constexpr u32 kEscaped = 1 << 30, kHasRawBits = 1 << 29;

// Look-up tables are rebuilt only for contexts whose frequencies differ from the thread's last.
template <int Entries, void Build(const Frequencies&, u32*)>
const u32* cached_lookup(const Tables& tables) {
  struct Cache {
    alignas(64) u32 entries[kContexts * Entries];
    Tables tables;
  };
  thread_local const auto cache = std::make_unique<Cache>();
  for (int context = 0; context < kContexts; ++context) {
    if (cache->tables[context] == tables[context]) continue;
    cache->tables[context] = tables[context];
    Build(tables[context], cache->entries + context * Entries);
  }
  return cache->entries;
}

// For each token: flags | start << 14 | frequency.
void build_intervals(const Frequencies& table, u32* out) {
  const u32 escape = u32(1024 - table[kEscape]) << 14 | table[kEscape] | kEscaped;
  for (u32 token = 0, start = 0; token < kTokens; start += table[token++]) {
    out[token] = table[token] ? start << 14 | table[token] : escape;
    if (token >= kDirectTokens) out[token] |= kHasRawBits;
  }
}

void build_slots(const Frequencies& table, u32* out) {
  for (u32 token = 0; token < kTokens; ++token) {
    const u32 frequency = table[token];
    for (u32 offset = 0; offset < frequency; ++offset)
      *out++ = token << 26 | offset << 16 | frequency << kSignBits;
  }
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

// rANS encodes backwards, so raw bits are collected here and written in reverse afterwards.
class RawBits {
 public:
  explicit RawBits(std::span<const u32> large) : large_(large) {}

  void add(u32 symbol, u32 interval) {
    const u32 token = symbol >> 4 & 63;
    int count = raw_bit_count(token);
    u64 bits = 0;
    if (count) {
      require(!large_.empty(), "fewer large magnitudes than large tokens");
      bits = large_.back() & ((u32{1} << count) - 1);
      large_ = large_.first(large_.size() - 1);
    }
    if (interval & kEscaped) {
      bits |= u64(token) << count;
      count += 6;
    }
    fields_.push_back(bits << 8 | u64(count));
  }
  void write(BitWriter& out) const {
    BitCursor& cursor = out.reserve(fields_.size() * 4);
    for (size_t i = fields_.size(); i--;) cursor.put(fields_[i] >> 8, int(fields_[i] & 255));
  }

 private:
  std::span<const u32> large_;
  std::vector<u64> fields_;
};

// Returns the set of lanes that give up the low word of their state, which is left in `before`.
GPC_INLINE u32 encode_vector(u32* states, I32 symbol, I32 entry, I32& before) {
  const I32 frequency = entry & 0x7ff;
  const Mask below = negative(symbol << 31);
  const I32 split = small_product(frequency, symbol >> 1 & 7);
  const I32 size = blend(below, split, (frequency << kSignBits) - split);
  const I32 start = (entry >> 11 & 0x1ff8) + blend(below, I32{}, split);
  U32 state = load(states);
  const Mask keeps = greater(size, I32(state >> (32 - kScaleBits)));
  before = I32(state);
  state = U32(blend(keeps, I32(state), I32(state >> 16)));
  // The quotient is below 2^19, so this float estimate is right or one too small.
  const I32 quotient = truncate((to_float(I32(state >> 1)) + 0.5f) * (1.9999994f / to_float(size)));
  const I32 remainder = I32(state - U32(quotient * size));
  const I32 next = (quotient << kScaleBits) + remainder + start;
  store(states, blend(greater(size, remainder), next, next + (1 << kScaleBits) - size));
  return bits(keeps) ^ kAllLanes;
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
  const size_t ways = size_t{1} << ways_log2;

  const u32* intervals = cached_lookup<kTokens, build_intervals>(tables);
  const size_t capacity = count + 2 * kMaxWays + kLanes;
  const Buffer<u16> buffer(capacity);
  u16* words = buffer.data() + capacity;
  alignas(64) u32 states[kMaxWays];
  std::fill_n(states, kMaxWays, kLowestState);
  RawBits raw_bits(input.large);
  const u16* symbols = input.symbols.data();

  size_t i = count;
  while (i && (ways < kLanes || i % kLanes)) {
    const u32 symbol = symbols[--i], entry = intervals[symbol >> 4];
    if (entry >= kHasRawBits) raw_bits.add(symbol, entry);
    const u32 frequency = entry & 0x7ff, split = frequency * (symbol >> 1 & 7);
    const u32 size = symbol & 1 ? split : 8 * frequency - split;
    const u32 start = (entry >> 11 & 0x1ff8) + (symbol & 1 ? 0 : split);
    u32& state = states[i & (ways - 1)];
    if (state >> (32 - kScaleBits) >= size) {
      *--words = u16(state);
      state >>= 16;
    }
    state = (state / size << kScaleBits) + state % size + start;
  }
  // Look-ups, states and words each have a loop of their own, so that none waits for the last.
  while (i) {
    constexpr size_t kRun = 256;
    const size_t run = std::min(i, kRun);
    i -= run;
    I32 entries[kRun / kLanes], all{};
    for (size_t at = 0; at < run; at += kLanes) {
      all |= entries[at / kLanes] = gather(intervals, widen(symbols + i + at) >> 4);
    }
    I32 before[kRun / kLanes];
    u32 sets[kRun / kLanes];
    for (size_t v = run / kLanes; v--;) {
      const size_t at = i + v * kLanes;
      sets[v] =
          encode_vector(states + (at & (ways - 1)), widen(symbols + at), entries[v], before[v]);
    }
    for (size_t v = run / kLanes; v--;) words = prepend_words(words, before[v], sets[v]);
    for (size_t at = any(all >> 29) ? run : 0; at;) {
      at -= kLanes;
      for (u32 set = bits_greater(entries[at / kLanes], splat<i32>(kHasRawBits - 1)); set;) {
        const size_t lane = size_t(std::bit_width(set)) - 1;
        set ^= 1u << lane;
        raw_bits.add(symbols[i + at + lane], intervals[symbols[i + at + lane] >> 4]);
      }
    }
  }
  words -= 2 * ways;
  std::memcpy(words, states, 4 * ways);

  raw_bits.write(raw);
  put_sized(out, raw.take());
  out.insert(out.end(), reinterpret_cast<u8*>(words), reinterpret_cast<u8*>(&buffer[capacity]));
}

RansDecoder::RansDecoder(ByteView data, const Tables& built_in) : raw_(take_sized(data)) {
  Tables tables = built_in;
  read_tables(tables, raw_);
  ways_ = 1 << raw_.get(3);
  if (ways_ > kMaxWays || data.size() < 4 * size_t(ways_) || data.size() % 2) {
    throw Corrupt("a segment's coder states are malformed");
  }
  slots_ = cached_lookup<1 << kTableBits, build_slots>(tables);
  // The end is checked once for each run, which reads no more than this slack.
  constexpr size_t kSlack = kRun + 2 * kLanes;
  words_ = Buffer<u16>(data.size() / 2 + kSlack);
  std::memcpy(words_.data(), data.data(), data.size());
  end_ = words_.data() + data.size() / 2;
  std::fill_n(words_.data() + data.size() / 2, kSlack, 0);
  std::memcpy(queue_, data.data(), 4 * size_t(ways_));
  next_word_ = words_.data() + 2 * ways_;
}

u32 RansDecoder::read_large(u32 token) {
  if (token == kEscape) {
    token = raw_.get(6);
    if (token < kDirectTokens) return token;
  }
  const int count = raw_bit_count(token);
  return (2 + (token & 1)) << count | raw_.get(count);
}

void RansDecoder::read_large(i32* values, u32 lanes) {
  u32 set = lanes & bits_greater(vabs(load(values)), splat(kDirectTokens - 1));
  for (; set; set &= set - 1) {
    i32& value = values[std::countr_zero(set)];
    const i32 magnitude = i32(read_large(u32(std::abs(value))));
    value = value < 0 ? -magnitude : magnitude;
  }
}

void RansDecoder::decode_serially(const Prior* priors, int count, i32* values) {
  for (int i = 0; i < count; ++i) {
    const u32 state = queue_[i], prior = priors[i];
    const u32 entry = slots_[prior >> 16 | (state >> kSignBits & 1023)];
    const u32 token = entry >> 26, whole = entry & 0xffff;
    const u32 offset = (entry >> 13 & 0x1ff8) | (state & 7);
    const u32 split = token ? whole * u16(prior) >> 16 : 0;
    const bool negative = offset < split;
    const u32 next = (negative ? split : whole - split) * (state >> kScaleBits) +
                     (negative ? offset : offset - split);
    queue_[i + ways_] = next < kLowestState ? next << 16 | *next_word_++ : next;
    const i32 magnitude = i32(token < kDirectTokens ? token : read_large(token));
    values[i] = negative ? -magnitude : magnitude;
  }
}

// Looks up `Vectors` vectors of tokens before it updates any state, so that their loads overlap.
// `last` marks the lanes in use of the last vector.
template <int Vectors>
GPC_INLINE const u16* RansDecoder::step(const Prior* priors, u32* states, u32* successors,
                                        const u16* words, i32* values, u32 last) {
  I32 entries[Vectors];
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v)
    entries[v] = gather(slots_, slot_of(load(priors + v * kLanes), load(states + v * kLanes)));
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v) {
    const auto [value, next] =
        take_value(entries[v], load(priors + v * kLanes), load(states + v * kLanes));
    const Mask renormalise = greater(splat(1), I32(next >> 16));
    const u32 set = bits(renormalise) & (v + 1 == Vectors ? last : kAllLanes);
    store(successors + v * kLanes,
          blend(renormalise, I32(next << 16) | expand_words(words, set), I32(next)));
    words += count_bits(set);
    store(values + v * kLanes, value);
  }
  I32 all = entries[0];
  for (int v = 1; v < Vectors; ++v) all |= entries[v];
  if (any(all & splat(-kDirectTokens << 26))) [[unlikely]] {
    for (int v = 0; v < Vectors; ++v)
      read_large(values + v * kLanes, v + 1 == Vectors ? last : kAllLanes);
  }
  return words;
}

void RansDecoder::decode(const Prior* priors, int count, i32* values) {
  while (count > 0) {
    const int run = std::min(count, kRun), ways = ways_;
    if (ways < 4) {
      decode_serially(priors, run, values);
    } else {
      const u16* words = next_word_;
      int at = 0;
      const auto steps = [&]<int Vectors>(int taken, u32 last) GPC_LAMBDA {
        words =
            step<Vectors>(priors + at, queue_ + at, queue_ + at + ways, words, values + at, last);
        at += taken;
      };
      while (ways >= 4 * kLanes && at + 4 * kLanes <= run)
        steps.template operator()<4>(4 * kLanes, kAllLanes);
      while (ways >= 2 * kLanes && at + 2 * kLanes <= run)
        steps.template operator()<2>(2 * kLanes, kAllLanes);
      while (at < run) {
        const int taken = std::min({kLanes, ways, run - at});
        steps.template operator()<1>(taken, (1 << taken) - 1);
      }
      next_word_ = words;
    }
    i32* tail = values + run / kLanes * kLanes;
    store(tail, load(tail) & (lane_numbers() < run % kLanes));
    if (next_word_ > end_) throw Corrupt("a segment's coded data ends early");
    queue_ += run;
    if (queue_ >= storage_ + kRun)
      queue_ = static_cast<u32*>(std::memmove(storage_, queue_, 4 * size_t(ways)));
    priors += kRun, values += kRun, count -= run;
  }
}

void RansDecoder::finish() const {
  const bool settled = std::all_of(queue_, queue_ + ways_, [](u32 s) { return s == kLowestState; });
  if (!settled || next_word_ != end_ || raw_.overrun()) {
    throw Corrupt("a segment's coded data does not match its coefficients");
  }
}

}  // namespace gpc
