// The structure of a .gpc file. Which codecs may have which types and chunks is for its caller.
#pragma once

#include "common/fields.hpp"

namespace gpc {

// The numbers of the codecs that native code writes or reads, in every version.
enum Codec { kWaveletCodec, kLosslessCodec, kRepackCodec, kStoredCodec };
enum Chunk { kAlpha = 3, kPalette, kBilevel, kFrames, kHasAlpha, kLastChunk = 11 };

constexpr int kLastVersion = 2, kMostSide = 1 << 24, kMostChannels = 256;

struct Header {
  int version, type;
  int height, width, channels;  // No channels stands for one, in an array of two axes.
};

struct Container {
  // Checks the structure and the checksum. With `header_only`, the payload is left empty.
  explicit Container(ByteView data, bool header_only = false);

  Header header;
  int codec;
  u32 present = 0;  // A bit for each type of chunk.
  std::array<ByteView, kLastChunk + 1> chunks;
  ByteView payload;
};

// `chunks` is empty, or their count and all of them as the file holds them. The payload is
// `fields`, and then the parts after their lengths, as Reader::parts takes them.
Bytes pack_container(const Header& header, int codec, ByteView chunks, ByteView fields,
                     std::span<const Bytes> parts);

}  // namespace gpc
