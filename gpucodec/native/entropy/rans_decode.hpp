// Decodes what rans_encode.hpp describes.
#pragma once

#include "entropy/tokens.hpp"
#include "simd/vector.hpp"

namespace gpc {

// [context][slot]: token << 26 | the token's first slot << 16 | its frequency. They are valid until
// the thread's next call.
const u32* slot_tables(const Tables& tables);

// The magnitude for a token that is not its own magnitude.
u32 read_magnitude(u32 token, BitReader& raw);

// Decodes one value, given the entry of its state's slot. Its magnitude is left as its token.
GPC_INLINE i32 take_one(u32 entry, u32 negative_eighths, u32& state, const u16*& words) {
  const u32 token = entry >> 26, frequency = entry & 0xffff, whole = frequency << kSignBits;
  const u32 offset = (state - (entry >> 13)) & 0x1fff;
  const u32 split = frequency * negative_eighths & -u32(token != 0);
  const u32 positive = -u32(offset >= split);
  const u32 next = (split + ((whole - 2 * split) & positive)) * (state >> kScaleBits) + offset -
                   (split & positive);
  const u32 starved = next < kLowestState;
  state = next + (((next << 16 | *words) - next) & -starved);
  words += starved;
  return i32((token ^ ~positive) - ~positive);
}

// The value for a signed token, which may need raw bits.
GPC_INLINE i32 completed(i32 token, BitReader& raw) {
  if (u32(token + kDirectTokens - 1) < 2 * kDirectTokens - 1) [[likely]]
    return token;
  const i32 magnitude = i32(read_magnitude(u32(std::abs(token)), raw));
  return token < 0 ? -magnitude : magnitude;
}

// Decodes a value at a time. Several may be at work on one thread.
class SerialDecoder {
 public:
  // `slots` is the slot_tables of `built_in`. No more than `most` values may be asked for.
  SerialDecoder(ByteView data, const Tables& built_in, const u32* slots, size_t most);

  // `known` is the value's symbol, without its token and its sign.
  GPC_INLINE i32 next(u32 known) {
    u32& state = states_[turn_++ & last_way_];
    return completed(take_one(tables_[known >> 10][state >> kSignBits & 1023], known >> 1 & 7,
                              state, next_word_),
                     raw_);
  }
  bool is_finished() const;

 private:
  const u16 *next_word_, *end_;
  size_t turn_ = 0, last_way_;
  BitReader raw_;
  u32 states_[kMaxWays];
  const u32* tables_[kContexts];
  Buffer<u32> own_slots_;
  Buffer<u16> words_;
};

// What is known of some values before they are decoded.
struct Priors {
  const u16* tables;   // The context, times 1024.
  const u16* eighths;  // The chance of a negative sign.
};

class RansDecoder {
 public:
  RansDecoder(ByteView data, const Tables& built_in);
  RansDecoder(const RansDecoder&) = delete;

  // The next `count` values. Zeros follow them to the end of a vector, and kWords more may be
  // overwritten. The priors of all these must be legal.
  void decode(Priors priors, int count, i16* values);
  void decode(Priors priors, int count, i32* values);

  // After the last symbol of a segment, every bit must be used and every state back at its start.
  void finish() const;

 private:
  static constexpr int kRun = 1024;  // Symbols between two checks for the end of the data.
  static constexpr int kQueue = 2 * kRun + kMaxWays + kWords;

  // Gives signed tokens, and returns whether any is not its own magnitude.
  bool decode_run(Priors priors, int count, i16* tokens);
  template <class Value>
  void complete(const i16* tokens, int count, Value* values);

  BitReader raw_;
  int ways_;  // Interleaved states.
  const u32* slots_;
  Buffer<u16> words_;
  const u16 *next_word_, *end_;
  // States wait in a queue: a symbol takes the front one and puts its successor at the back. Their
  // low halves come first, and their high halves kQueue later.
  alignas(64) u16 storage_[2 * kQueue] = {};
  u16* queue_ = storage_;
};

}  // namespace gpc
