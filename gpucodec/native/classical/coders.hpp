// The inner loops of the classical entropy coders. Symbols are ranks in an alphabet, unless they
// are signed. Each decoder fills `out`, whose length its caller knows.
#pragma once

#include "common/support.hpp"

namespace gpc {

using Ranks = std::span<const u32>;
using Values = std::span<const i32>;

// A canonical prefix code, given each rank's length of 1 to 56 bits.
Bytes prefix_encode(Ranks symbols, ByteView lengths);
void prefix_decode(ByteView data, ByteView lengths, std::span<u32> out);

// These take frequencies that add up to a power of two, at most 2^24.
Bytes arithmetic_encode(Ranks symbols, Ranks frequencies);
void arithmetic_decode(ByteView data, Ranks frequencies, std::span<u32> out);
Bytes plain_rans_encode(Ranks symbols, Ranks frequencies);
void plain_rans_decode(ByteView data, Ranks frequencies, std::span<u32> out);

// The dictionary starts with the alphabet, and starts afresh when it has 2^bits entries.
std::vector<u32> lzw_codes(Ranks symbols, u32 alphabet, int bits);
Bytes lzw_encode(Ranks symbols, u32 alphabet, int bits);
void lzw_decode(ByteView data, u32 alphabet, int bits, std::span<u32> out);

// Each value that is not zero: the zeros before it, its magnitude less one, and its sign. The two
// numbers are in the Exp-Golomb code. Zeros at the end are one last run.
Bytes runs_encode(Values values);
void runs_decode(ByteView data, std::span<i32> out);

// Each value that is not zero gives the mark zeros * 64 + size, and `size` bits as in JPEG. Mark 0
// ends a block whose last value is zero.
std::vector<i32> split_triplets(Values values, size_t block, Bytes& bits);
void join_triplets(Values marks, ByteView bits, size_t block, std::span<i32> out);

}  // namespace gpc
