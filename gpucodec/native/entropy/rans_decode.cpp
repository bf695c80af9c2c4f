#include "entropy/rans_decode.hpp"

#include "entropy/lookup.hpp"

namespace gpc {
namespace {

void build_slots(const Frequencies& table, u32* out) {
  for (u32 token = 0, start = 0; start < 1 << kTableBits; start += table[token++])
    std::fill_n(out + start, table[token], token << 26 | start << 16 | table[token]);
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

}  // namespace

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
  constexpr size_t kSlack = kRun + 2 * kWords;
  words_ = Buffer<u16>(data.size() / 2 + kSlack);
  std::memcpy(words_.data(), data.data(), data.size());
  end_ = words_.data() + data.size() / 2;
  std::fill_n(words_.data() + data.size() / 2, kSlack, 0);
  next_word_ = words_.data();
  for (int i = 0; i < ways_; ++i) queue_[i] = *next_word_++, queue_[kQueue + i] = *next_word_++;
}

GPC_INLINE bool RansDecoder::decode_run(Priors priors, int count, i16* tokens) {
  const u32* const slots = slots_;
  const u16* words = next_word_;
  u16* const queue = queue_;
  const size_t ways = size_t(ways_), end = size_t(count);
  I16 all{};
  const auto look_up = [&](size_t at) GPC_LAMBDA {
    return gather(slots, I16(load(priors.tables + at) | (load(queue + at) >> kSignBits & 1023)));
  };
  // As take_one. With the state in halves, size * (state >> 13) is 8 size * high + size * (low >>
  // 13).
  const auto take = [&](size_t at, std::array<I16, 2> entry, I16 used) GPC_LAMBDA {
    const auto [frequency, rest] = entry;
    const I16 low = I16(load(queue + at)), high = I16(load(queue + kQueue + at));
    const I16 token = I16(U16(rest) >> kTableBits) & used,
              offset = (low - (rest << kSignBits)) & 0x1fff;
    const I16 split = frequency * unless_zero(I16(load(priors.eighths + at)), token);
    const I16 negative = split > offset, passed = split & ~negative;
    const I16 size = (((frequency << kSignBits) & ~negative) | (split & negative)) - passed;
    const I16 part = size * I16(U16(low) >> kScaleBits) + offset - passed;
    const I16 next_low = (size << kSignBits) * high + part;
    const I16 next_high = high_product(size << kSignBits, high) - (U16(next_low) < U16(part));
    const I16 starved = (next_high == 0) & used;
    store(queue + kQueue + at + ways, next_high | (next_low & starved));
    store(queue + at + ways, (next_low & ~starved) | take_words(words, starved));
    store(tokens + at, (token ^ negative) - negative);
    all |= token;
  };
  size_t at = 0;
  if (4 * ways < kWords) {
    for (store(tokens + end / kWords * kWords, I16{}); at < end; ++at) {
      u32 state = u32(queue[kQueue + at]) << 16 | queue[at];
      const u32 entry = slots[priors.tables[at] | (state >> kSignBits & 1023)];
      tokens[at] = i16(take_one(entry, priors.eighths[at], state, words));
      queue[at + ways] = u16(state), queue[kQueue + at + ways] = u16(state >> 16);
      all |= i16(entry >> 26);
    }
  }
  // Both vectors are looked up before either is taken, so that their loads overlap.
  for (; ways >= 2 * kWords && at + kWords < end; at += 2 * kWords) {
    const auto first = look_up(at), second = look_up(at + kWords);
    take(at, first, ~I16{}),
        take(at + kWords, second, lane_numbers<I16>() < i16(end - at - kWords));
  }
  while (at < end) {
    const size_t taken = std::min({size_t{kWords}, ways, end - at});
    take(at, look_up(at), lane_numbers<I16>() < i16(taken));
    at += taken;
  }
  if ((next_word_ = words) > end_) throw Corrupt("a segment's coded data ends early");
  if ((queue_ += count) >= storage_ + kRun) {
    for (const int half : {0, kQueue}) std::memmove(storage_ + half, queue_ + half, 2 * ways);
    queue_ = storage_;
  }
  return any(all >> 4);
}

template <class Value>
void RansDecoder::complete(const i16* tokens, int count, Value* values) {
  for (int at = 0; at < count; at += 2 * kWords) {
    u64 set = bits_nonzero(vabs(load(tokens + at)) >> 4, vabs(load(tokens + at + kWords)) >> 4);
    for (set &= (u64{1} << std::min(2 * kWords, count - at)) - 1; set; set &= set - 1) {
      const int i = at + std::countr_zero(set);
      values[i] = Value(completed(tokens[i], raw_));
    }
  }
}

void RansDecoder::decode(Priors priors, int count, i16* values) {
  for (int at = 0; at < count; at += kRun) {
    const int run = std::min(count - at, kRun);
    if (decode_run({priors.tables + at, priors.eighths + at}, run, values + at))
      complete(values + at, run, values + at);
  }
}

void RansDecoder::decode(Priors priors, int count, i32* values) {
  alignas(kVectorBytes) i16 tokens[kRun + 2 * kWords];
  for (int at = 0; at < count; at += kRun) {
    const int run = std::min(count - at, kRun);
    const bool large = decode_run({priors.tables + at, priors.eighths + at}, run, tokens);
    for (int i = 0; i < run; i += kLanes) store(values + at + i, widen(tokens + i));
    if (large) complete(tokens, run, values + at);
  }
}

void RansDecoder::finish() const {
  u32 states[kMaxWays];
  for (int i = 0; i < ways_; ++i) states[i] = u32(queue_[kQueue + i]) << 16 | queue_[i];
  if (!are_settled({states, size_t(ways_)}) || next_word_ != end_ || raw_.overrun())
    throw Corrupt("a segment's coded data does not match its coefficients");
}

}  // namespace gpc
