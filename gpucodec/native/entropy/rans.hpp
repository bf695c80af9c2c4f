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
  // The magnitude for a token that is not its own magnitude.
  u32 read_large(u32 token);
  void read_large(i32* values, u32 lanes);

  BitReader raw_;
  int ways_;          // Interleaved states.
  const u32* slots_;  // [context][slot]: token << 26 | offset in the token << 16 | 8 * frequency
  Buffer<u16> words_;
  const u16 *next_word_, *end_;
  // States wait in a queue: a symbol takes the front one and puts its successor at the back.
  alignas(64) u32 storage_[2 * kRun + kMaxWays + kLanes] = {};
  u32* queue_ = storage_;
};

}  // namespace gpc
