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

int read_ways(BitReader& raw, ByteView words) {
  const int ways = 1 << raw.get(3);
  if (ways > kMaxWays || words.size() < 4 * size_t(ways) || words.size() % 2)
    throw Corrupt("a segment's coder states are malformed");
  return ways;
}

bool are_settled(std::span<const u32> states) {
  return std::ranges::all_of(states, [](u32 state) { return state == kLowestState; });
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
  const auto encode_one = [&](u32& state) GPC_LAMBDA {
    const u32 symbol = symbols[--i], entry = intervals[symbol >> 4];
    if (entry >= kHasRawBits) raw_bits.add(symbol, entry);
    const u32 frequency = entry & 0x7ff, split = frequency * (symbol >> 1 & 7);
    const u32 positive = (symbol & 1) - 1;
    const u32 size = split + ((8 * frequency - 2 * split) & positive);
    const u32 start = (entry >> 11 & 0x1ff8) + (split & positive);
    words[-1] = u16(state);
    const u32 full = state >> (32 - kScaleBits) >= size;
    words -= full, state >>= 16 * full;
    const u32 quotient = u32(u64(state) * kReciprocals[size] >> kReciprocalBits);
    state += start + quotient * ((1 << kScaleBits) - size);
  };
  if (u32 only = kLowestState; ways == 1) {
    while (i) encode_one(only);
    states[0] = only;
  }
  while (i && (ways < kLanes || i % kLanes)) encode_one(states[(i - 1) & (ways - 1)]);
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

const u32* slot_tables(const Tables& tables) {
  return cached_lookup<1 << kTableBits, build_slots>(tables);
}

u32 read_magnitude(u32 token, BitReader& raw) {
  if (token == kEscape) {
    token = raw.get(6);
    if (token < kDirectTokens) return token;
  }
  const int count = raw_bit_count(token);
  return (2 + (token & 1)) << count | raw.get(count);
}

SerialDecoder::SerialDecoder(ByteView data, const Tables& built_in, const u32* slots, size_t most)
    : raw_(take_sized(data)) {
  Tables tables = built_in;
  const u64 changed = read_tables(tables, raw_);
  const size_t ways = size_t(read_ways(raw_, data));
  last_way_ = ways - 1;
  if (changed) own_slots_ = Buffer<u32>(size_t(std::popcount(changed)) << kTableBits);
  u32* spare = own_slots_.data();
  for (size_t context = 0; context < kContexts; ++context) {
    tables_[context] = slots + (context << kTableBits);
    if (!(changed >> context & 1)) continue;
    build_slots(tables[context], spare);
    tables_[context] = std::exchange(spare, spare + (1 << kTableBits));
  }
  // Damaged data may run on into the slack, and is_finished then says so.
  words_ = Buffer<u16>(data.size() / 2 + most + 1);
  std::memcpy(words_.data(), data.data(), data.size());
  std::memcpy(states_, data.data(), 4 * ways);
  next_word_ = words_.data() + 2 * ways, end_ = words_.data() + data.size() / 2;
}

bool SerialDecoder::is_finished() const {
  return are_settled({states_, last_way_ + 1}) && next_word_ == end_ && !raw_.overrun();
}

RansDecoder::RansDecoder(ByteView data, const Tables& built_in) : raw_(take_sized(data)) {
  Tables tables = built_in;
  read_tables(tables, raw_);
  ways_ = read_ways(raw_, data);
  slots_ = slot_tables(tables);
  // The end is checked once for each run, which reads no more than this slack.
  constexpr size_t kSlack = kRun + 2 * kLanes;
  words_ = Buffer<u16>(data.size() / 2 + kSlack);
  std::memcpy(words_.data(), data.data(), data.size());
  end_ = words_.data() + data.size() / 2;
  std::fill_n(words_.data() + data.size() / 2, kSlack, 0);
  std::memcpy(queue_, data.data(), 4 * size_t(ways_));
  next_word_ = words_.data() + 2 * ways_;
}

void RansDecoder::read_large(i32* values, u32 lanes) {
  u32 set = lanes & bits_greater(vabs(load(values)), splat(kDirectTokens - 1));
  for (; set; set &= set - 1) {
    i32& value = values[std::countr_zero(set)];
    const i32 magnitude = i32(read_magnitude(u32(std::abs(value)), raw_));
    value = value < 0 ? -magnitude : magnitude;
  }
}

void RansDecoder::decode_serially(const Prior* priors, int count, i32* values) {
  for (int i = 0; i < count; ++i) {
    u32 state = queue_[i];
    const u32 entry = slots_[priors[i] >> 16 | (state >> kSignBits & 1023)];
    values[i] = take_one(entry, priors[i] >> 13 & 7, state, next_word_, raw_);
    queue_[i + ways_] = state;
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
  if (!are_settled({queue_, size_t(ways_)}) || next_word_ != end_ || raw_.overrun()) {
    throw Corrupt("a segment's coded data does not match its coefficients");
  }
}

}  // namespace gpc
