// Interleaved rANS over signed values. Symbol i uses state i mod `ways`; all states share one
// stream of 16-bit words, in symbol order, so the result does not depend on the vector width.
#pragma once

#include "entropy/tokens.hpp"
#include "simd/vector.hpp"

namespace gpc {

// Appends the raw bits and the rANS words of one segment to `out`.
void rans_encode(Symbols input, const Tables& built_in, Bytes& out);

// What is known of a value before it is decoded: context << 26 | the chance of a negative sign, in
// 1/65536.
using Prior = u32;

GPC_INLINE I32 slot_of(U32 prior, U32 state) {
  return I32(prior >> 16 | (state >> kSignBits & 1023));
}

// Given the entry of that slot: the signed token, and the state before it is renormalised.
GPC_INLINE std::pair<I32, U32> take_value(I32 entry, U32 prior, U32 state) {
  const I32 token = I32(U32(entry) >> 26), offset = (entry >> 13 & 0x1ff8) | I32(state & 7);
  const I32 whole = entry & 0xffff;
  const I32 split = I32(high_product(I16(whole), I16(unless_zero(I32(prior & 0xffff), token))));
  const Mask below = greater(split, offset);
  const U32 size = U32(blend(below, split, whole - split));
  return {blend(below, -token, token),
          size * (state >> kScaleBits) + U32(blend(below, offset, offset - split))};
}

// [context][slot]: token << 26 | offset in the token << 16 | 8 * frequency. They are valid until
// the thread's next call.
const u32* slot_tables(const Tables& tables);

// The magnitude for a token that is not its own magnitude.
u32 read_magnitude(u32 token, BitReader& raw);

// The same as take_value, for one value. Raw bits are read.
GPC_INLINE i32 take_one(u32 entry, u32 negative_eighths, u32& state, const u16*& words,
                        BitReader& raw) {
  const u32 token = entry >> 26, whole = entry & 0xffff;
  const u32 offset = (entry >> 13 & 0x1ff8) | (state & 7);
  const u32 split = (whole >> kSignBits) * negative_eighths & -u32(token != 0);
  const u32 positive = -u32(offset >= split);
  const u32 next = (split + ((whole - 2 * split) & positive)) * (state >> kScaleBits) + offset -
                   (split & positive);
  const u32 starved = next < kLowestState;
  state = next + (((next << 16 | *words) - next) & -starved);
  words += starved;
  const u32 magnitude = token < kDirectTokens ? token : read_magnitude(token, raw);
  return i32((magnitude ^ ~positive) - ~positive);
}

// Decodes a value at a time. Several may be at work on one thread.
class SerialDecoder {
 public:
  // `slots` is the slot_tables of `built_in`. No more than `most` values may be asked for.
  SerialDecoder(ByteView data, const Tables& built_in, const u32* slots, size_t most);

  // `known` is the value's symbol, without its token and its sign.
  GPC_INLINE i32 next(u32 known) {
    u32& state = states_[turn_++ & last_way_];
    return take_one(tables_[known >> 10][state >> kSignBits & 1023], known >> 1 & 7, state,
                    next_word_, raw_);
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

class RansDecoder {
 public:
  RansDecoder(ByteView data, const Tables& built_in);
  RansDecoder(const RansDecoder&) = delete;

  // The next `count` values. The vector in which the one after them would lie is completed with
  // zeros. One more may be overwritten, and must have legal priors.
  void decode(const Prior* priors, int count, i32* values);

  // After the last symbol of a segment, every bit must be used and every state back at its start.
  void finish() const;

 private:
  static constexpr int kRun = 1024;  // Symbols between two checks for the end of the data.

  template <int Vectors>
  const u16* step(const Prior* priors, u32* states, u32* successors, const u16* words, i32* values,
                  u32 last);
  void decode_serially(const Prior* priors, int count, i32* values);
  void read_large(i32* values, u32 lanes);

  BitReader raw_;
  int ways_;  // Interleaved states.
  const u32* slots_;
  Buffer<u16> words_;
  const u16 *next_word_, *end_;
  // States wait in a queue: a symbol takes the front one and puts its successor at the back.
  alignas(64) u32 storage_[2 * kRun + kMaxWays + kLanes] = {};
  u32* queue_ = storage_;
};

}  // namespace gpc
