// Interleaved rANS over signed values. Symbol i uses state i mod `ways`; all states share one
// stream of 16-bit words, in symbol order, so the result does not depend on the vector width.
#pragma once

#include "entropy/tokens.hpp"
#include "simd/vector.hpp"

namespace gpc {

// Appends the raw bits and the rANS words of one segment to `out`.
void rans_encode(Symbols input, const Tables& built_in, Bytes& out);

// What is known of kLanes values before they are decoded.
struct Prior {
  I32 table;     // The context, times the size of a table.
  I32 negative;  // The chance of a negative sign, in 1/65536.
};

class RansDecoder {
 public:
  RansDecoder(ByteView data, const Tables& built_in);
  RansDecoder(const RansDecoder&) = delete;

  // The next `count` values. The rest of their last vector is set to zero.
  void decode(const Prior* priors, int count, I32* values);

  // After the last symbol of a segment, every bit must be used and every state back at its start.
  void finish() const;

 private:
  static constexpr int kRun = 1024;  // Symbols between two checks for the end of the data.

  template <int Vectors>
  const u16* step(const Prior* priors, u32* states, u32* successors, const u16* words, I32* values,
                  u32 last);
  void decode_serially(const Prior* priors, int count, i32* values);
  // The magnitude for a token that is not its own magnitude.
  u32 read_large(u32 token);
  void read_large(I32& values, u32 lanes);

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
