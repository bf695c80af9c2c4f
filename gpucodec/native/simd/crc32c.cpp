// The container's checksum, by the processor's instruction where it has one.
#include "simd/vector.hpp"

namespace gpc {

u32 crc32c(ByteView data) {
  // tables[k][b]: the remainder of byte b followed by k zero bytes.
  static constexpr auto tables = [] {
    std::array<std::array<u32, 256>, 8> t{};
    for (u32 byte = 0; byte < 256; ++byte) {
      u32 r = byte;
      for (auto& table : t) {
        for (int bit = 0; bit < 8; ++bit) r = (r >> 1) ^ (r & 1 ? 0x82f63b78u : 0);
        table[byte] = r;
      }
    }
    return t;
  }();
  u32 crc = ~0u;
  size_t i = 0;
  for (; i + 8 <= data.size(); i += 8) {
    u64 word;
    std::memcpy(&word, &data[i], 8);
#if defined(__SSE4_2__)
    crc = u32(_mm_crc32_u64(crc, word));
#else
    word ^= crc;
    crc = 0;
    for (int k = 0; k < 8; ++k) crc ^= tables[7 - k][u8(word >> 8 * k)];
#endif
  }
  for (; i < data.size(); ++i) crc = (crc >> 8) ^ tables[0][u8(crc ^ data[i])];
  return ~crc;
}

}  // namespace gpc
