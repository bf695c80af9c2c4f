// Interleaved rANS over signed values. Symbol i uses state i mod `lanes`; all states share one
// stream of 16-bit words, in symbol order, so the result does not depend on the vector width.
#pragma once

#include "tokens.hpp"

namespace gpc {

// Appends the raw bits and the rANS words of one segment to `out`.
void rans_encode(Symbols input, const Tables& built_in, Bytes& out);

// Everything that decoding one segment reads, apart from the two cursors of RansDecoder.
class RansSource {
 public:
  RansSource(ByteView data, const Tables& built_in);

 private:
  friend class RansDecoder;
  // States wait in a queue: a symbol takes the front one and puts its successor at the back.
  static constexpr int kQueue = 1024;

  // The magnitude for a token that is not its own magnitude.
  u32 read_large(u32 token);
  void read_large(i32* tokens, u32 set);
  const u16* decode_serially(u32* states, const u16* words, const i32* contexts, i32* values, int n);

  BitReader raw_;
  int lanes_;
  const u32* slots_;  // [context][slot]: token << 24 | offset in the token << 14 | frequency
  Buffer<u16> words_;
  const u16* end_;
  alignas(64) u32 queue_[kQueue + kMaxLanes + 2 * kLanes] = {};
};

// Small enough to live in registers while a row is decoded.
class RansDecoder {
 public:
  explicit RansDecoder(RansSource& source)
      : source_(&source), states_(source.queue_), words_(source.words_.data() + 2 * source.lanes_) {}

  // The next `count` values, 1 to kLanes; further lanes are zero.
  GPC_INLINE I32 decode(I32 context, I32 eighths, int count) {
    RansSource& source = *source_;
    if (states_ >= source.queue_ + RansSource::kQueue) [[unlikely]] {
      if (words_ > source.end_) throw Corrupt("a segment's coded data ends early");
      std::copy_n(states_, source.lanes_, source.queue_);
      states_ = source.queue_;
    }
    if (source.lanes_ < kLanes) [[unlikely]] {
      i32 contexts[kLanes], values[kLanes] = {};
      store(contexts, context << 3 | eighths);
      words_ = source.decode_serially(states_, words_, contexts, values, count);
      states_ += count;
      return load(values);
    }
    const I32 state = load_as<I32>(states_);
    const I32 entry = gather(source.slots_, context << kTableBits | (state >> kSignBits & 1023));
    I32 token = entry >> 24;
    const I32 frequency = entry & 0x7ff;
    const I32 offset = (entry >> 11 & 0x1ff8) | (state & 7);
    const I32 whole = frequency << kSignBits;
    const I32 split = token == 0 ? whole : small_product(frequency, eighths);
    const auto positive = split > offset;
    const U32 next = U32(positive ? split : whole - split) * (U32(state) >> kScaleBits) +
                     U32(positive ? offset : offset - split);
    u32 hungry = bits_greater(splat(1), I32(next >> 16));
    if (count < kLanes) {
      hungry &= (1u << count) - 1;
      token = lane_numbers() < count ? token : 0;
    }
    const U32 fed = next << 16 | U32(expand_words(words_, hungry));
    store(states_ + source.lanes_, I32(next >> 16) < 1 ? fed : next);
    words_ += count_bits(hungry);
    states_ += count;
    if (const u32 large = bits_greater(token, splat(kDirectTokens - 1))) [[unlikely]] {
      i32 tokens[kLanes];
      store(tokens, token);
      source.read_large(tokens, large);
      token = load(tokens);
    }
    return positive ? token : -token;
  }

  // After the last symbol of a segment, every bit must be used and every state back at its start.
  void finish() const;

 private:
  GPC_INLINE static int count_bits(u32 set) {
    return kLanes == 4 ? int(0x4332322132212110 >> 4 * set & 7) : std::popcount(set);
  }

  RansSource* source_;
  u32* states_;
  const u16* words_;
};

}  // namespace gpc
