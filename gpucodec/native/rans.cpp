#include "rans.hpp"

#include <memory>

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
    for (u32 offset = 0; offset < frequency; ++offset) *out++ = token << 24 | offset << 14 | frequency;
  }
}

// A state costs three bytes, so small segments get few. Long ones always get a vector's worth.
int choose_lanes_log2(size_t symbols, size_t bytes) {
  const int affordable = int(std::bit_width(bytes / 1280));
  return std::clamp(affordable, symbols >= 40000 ? 4 : 0, 6);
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

template <class T>
struct Interval {
  T start, size;
};

// The token's interval, narrowed to the part that belongs to the sign.
template <class T>
GPC_INLINE Interval<T> signed_interval(T symbol, T entry) {
  const T frequency = entry & 0x7ff, start = entry >> 11 & 0x1ff8, whole = frequency << kSignBits;
  T split;
  if constexpr (std::is_same_v<T, I32>) {
    split = small_product(frequency, symbol >> 1 & 7);
  } else {
    split = frequency * (symbol >> 1 & 7);
  }
  split = (symbol & 0x3f0) == 0 ? whole : split;
  const auto positive = (symbol & 1) == 0;
  return {positive ? start : start + split, positive ? split : whole - split};
}

GPC_INLINE u16* encode_vector(u32* states, I32 symbol, I32 entry, u16* words) {
  const auto [start, size] = signed_interval(symbol, entry);
  U32 state = load(states);
  const I32 top = I32(state >> (32 - kScaleBits));
  words = prepend_words(words, I32(state), bits_greater(top, size - 1));
  state = top > size - 1 ? state >> 16 : state;
  // The quotient is below 2^19, so the float estimate is off by one at most.
  I32 quotient = truncate(to_float(I32(state >> 1)) * (2.0f / to_float(size)));
  const I32 remainder = I32(state - U32(quotient * size));
  const I32 spare = (1 << kScaleBits) - size;
  I32 next = (quotient << kScaleBits) + remainder + start;
  next = remainder < 0 ? next - spare : next;
  store(states, remainder < size ? next : next + spare);
  return words;
}

}  // namespace

void rans_encode(Symbols input, const Tables& built_in, Bytes& out) {
  const size_t count = input.symbols.size();
  Tables tables = built_in;
  BitWriter raw;
  const size_t estimate = adapt_tables(tables, count_tokens(input.symbols), raw);
  const int lanes_log2 = choose_lanes_log2(count, estimate + input.large.size());
  raw.put(u64(lanes_log2), 3);
  const size_t lanes = size_t{1} << lanes_log2;

  const u32* intervals = cached_lookup<kTokens, build_intervals>(tables);
  const size_t capacity = count + 2 * kMaxLanes + kLanes;
  const Buffer<u16> buffer(capacity);
  u16* words = buffer.data() + capacity;
  alignas(64) u32 states[kMaxLanes];
  std::fill_n(states, kMaxLanes, kLowestState);
  RawBits raw_bits(input.large);
  const u16* symbols = input.symbols.data();

  size_t i = count;
  while (i && (lanes < kLanes || i % kLanes)) {
    const u32 symbol = symbols[--i], entry = intervals[symbol >> 4];
    if (entry >= kHasRawBits) raw_bits.add(symbol, entry);
    const auto [start, size] = signed_interval(symbol, entry);
    u32& state = states[i & (lanes - 1)];
    if (state >> (32 - kScaleBits) >= size) {
      *--words = u16(state);
      state >>= 16;
    }
    state = (state / size << kScaleBits) + state % size + start;
  }
  while (i) {
    i -= kLanes;
    const I32 symbol = widen(symbols + i), entry = gather(intervals, symbol >> 4);
    words = encode_vector(states + (i & (lanes - 1)), symbol, entry, words);
    for (u32 set = bits_greater(entry, splat<i32>(kHasRawBits - 1)); set;) {
      const size_t lane = size_t(std::bit_width(set)) - 1;
      set ^= 1u << lane;
      raw_bits.add(symbols[i + lane], intervals[symbols[i + lane] >> 4]);
    }
  }
  words -= 2 * lanes;
  std::memcpy(words, states, 4 * lanes);

  raw_bits.write(raw);
  put_sized(out, raw.finish());
  out.insert(out.end(), reinterpret_cast<u8*>(words), reinterpret_cast<u8*>(&buffer[capacity]));
}

RansSource::RansSource(ByteView data, const Tables& built_in) : raw_(take_sized(data)) {
  Tables tables = built_in;
  read_tables(tables, raw_);
  lanes_ = 1 << raw_.get(3);
  if (lanes_ > kMaxLanes || data.size() < 4 * size_t(lanes_) || data.size() % 2) {
    throw Corrupt("a segment's coder states are malformed");
  }
  slots_ = cached_lookup<1 << kTableBits, build_slots>(tables);
  // The end is checked once for each pass through the queue, which reads no more than this slack.
  constexpr size_t kSlack = kQueue + 2 * kLanes;
  words_ = Buffer<u16>(data.size() / 2 + kSlack);
  std::memcpy(words_.data(), data.data(), data.size());
  end_ = words_.data() + data.size() / 2;
  std::fill_n(words_.data() + data.size() / 2, kSlack, 0);
  std::memcpy(queue_, data.data(), 4 * size_t(lanes_));
}

u32 RansSource::read_large(u32 token) {
  if (token == kEscape) {
    token = raw_.get(6);
    if (token < kDirectTokens) return token;
  }
  const int count = raw_bit_count(token);
  return (2 + (token & 1)) << count | raw_.get(count);
}

void RansSource::read_large(i32* tokens, u32 set) {
  for (; set; set &= set - 1) {
    i32& token = tokens[std::countr_zero(set)];
    token = i32(read_large(u32(token)));
  }
}

const u16* RansSource::decode_serially(u32* states, const u16* words, const i32* contexts,
                                       i32* values, int n) {
  for (int i = 0; i < n; ++i) {
    const u32 state = states[i], context = u32(contexts[i]) >> 3, eighths = u32(contexts[i]) & 7;
    const u32 entry = slots_[context << kTableBits | (state >> kSignBits & 1023)];
    const u32 token = entry >> 24, frequency = entry & 0x7ff;
    const u32 offset = (entry >> 11 & 0x1ff8) | (state & 7);
    const u32 split = frequency * (token ? eighths : 8);
    const bool positive = offset < split;
    const u32 next = (positive ? split : 8 * frequency - split) * (state >> kScaleBits) +
                     (positive ? offset : offset - split);
    states[i + lanes_] = next < kLowestState ? next << 16 | *words++ : next;
    const i32 magnitude = i32(token < kDirectTokens ? token : read_large(token));
    values[i] = positive ? magnitude : -magnitude;
  }
  return words;
}

void RansDecoder::finish() const {
  const bool settled =
      std::all_of(states_, states_ + source_->lanes_, [](u32 s) { return s == kLowestState; });
  if (!settled || words_ != source_->end_ || source_->raw_.overrun()) {
    throw Corrupt("a segment's coded data does not match its coefficients");
  }
}

}  // namespace gpc
