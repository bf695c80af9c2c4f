#include "codecs/container.hpp"

#include <cinttypes>

namespace gpc {
namespace {

constexpr std::array<u8, 4> kMagic{0x89, 'G', 'P', 'C'};
constexpr int kHasChunks = 16;

}  // namespace

Container::Container(ByteView data, bool header_only) {
  if (!std::equal(data.begin(), data.begin() + std::min<i64>(i64(data.size()), 4), kMagic.begin()))
    throw Unsupported("the data is neither a .gpc file nor a JPEG");
  Reader<Truncated> reader(data);
  const ByteView front = reader.take(7);
  const int version = front[4], flags = front[6];
  if (flags >> 5) throw Unsupported(text("header flags 0x%02x are unknown", flags & ~31));
  const u64 height = reader.varint(), width = reader.varint(), channels = reader.varint();
  if (!height || !width || std::max({height, width, channels}) > kMostSide) {
    throw Corrupt(text("the header's shape, %" PRIu64 " x %" PRIu64 " x %" PRIu64 ", is illegal",
                       height, width, channels));
  }
  header = {version, flags & 15, int(height), int(width), int(channels)}, codec = front[5];
  for (u64 left = flags & kHasChunks ? reader.varint() : 0; left; --left) {
    const int type = reader.byte();
    if (!type || type > (version == 1 ? kHasAlpha : kLastChunk))
      throw Unsupported(text("chunk type %d is unknown", type));
    if (present >> type) throw Corrupt("chunks are repeated or out of order");
    present |= 1u << type, chunks[size_t(type)] = reader.sized();
  }
  if (header_only) return;
  payload = reader.sized();
  const u32 checksum = reader.number<u32>();
  if (reader.remaining())
    throw Corrupt(grouped(reader.remaining()) + " byte(s) follow the end of the file");
  if (checksum != crc32c(data.first(data.size() - 4)))
    throw Corrupt("the checksum does not match: the file is damaged");
}

Bytes pack_container(const Header& header, int codec, ByteView chunks, ByteView fields,
                     std::span<const Bytes> parts) {
  Bytes lengths;
  size_t size = fields.size();
  for (const Bytes& part : parts) {
    size += part.size();
    if (&part != &parts.back()) put_varint(lengths, part.size());
  }
  size += lengths.size();
  Bytes out;
  out.reserve(chunks.size() + size + 32);
  put_bytes(out, kMagic);
  out.insert(out.end(),
             {u8(header.version), u8(codec), u8(header.type | kHasChunks * !chunks.empty())});
  for (const int side : {header.height, header.width, header.channels}) put_varint(out, u64(side));
  put_bytes(out, chunks);
  put_varint(out, size);
  put_bytes(out, fields), put_bytes(out, lengths);
  for (const Bytes& part : parts) put_bytes(out, part);
  put_number(out, crc32c(out));
  return out;
}

}  // namespace gpc
