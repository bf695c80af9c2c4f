// Fixed-point arithmetic on 16-bit lanes.
#pragma once

#include "simd/lanes.hpp"

namespace gpc {

#if defined(GPC_X86)
GPC_INLINE I16 add_clamped(I16 a, I16 b) { return I16(GPC_X86(adds_epi16)(I64(a), I64(b))); }
GPC_INLINE I16 subtract_clamped(I16 a, I16 b) { return I16(GPC_X86(subs_epi16)(I64(a), I64(b))); }
// (a + b + 1) >> 1 and a * b >> 16, taking the lanes as unsigned.
GPC_INLINE I16 mean(I16 a, I16 b) { return I16(GPC_X86(avg_epu16)(I64(a), I64(b))); }
GPC_INLINE I16 high_product(I16 a, I16 b) { return I16(GPC_X86(mulhi_epu16)(I64(a), I64(b))); }
// a[2i] * b[2i] + a[2i + 1] * b[2i + 1].
GPC_INLINE I32 dot_pairs(I16 a, I16 b) { return I32(GPC_X86(madd_epi16)(I64(a), I64(b))); }
// Within each 16 bytes: the lanes of a, then of b, clamped to half their width.
GPC_INLINE I16 pack_clamped(I32 a, I32 b) { return I16(GPC_X86(packs_epi32)(I64(a), I64(b))); }
GPC_INLINE U8 pack_clamped(I16 a, I16 b) { return U8(GPC_X86(packus_epi16)(I64(a), I64(b))); }
#else
GPC_INLINE I16 add_clamped(I16 a, I16 b) { return I16(vqaddq_s16(int16x8_t(a), int16x8_t(b))); }
GPC_INLINE I16 subtract_clamped(I16 a, I16 b) {
  return I16(vqsubq_s16(int16x8_t(a), int16x8_t(b)));
}
GPC_INLINE I16 mean(I16 a, I16 b) { return I16(vrhaddq_u16(uint16x8_t(a), uint16x8_t(b))); }
GPC_INLINE I16 high_product(I16 a, I16 b) {
  const uint16x8_t x = uint16x8_t(a), y = uint16x8_t(b);
  return deinterleave<1>(I16(vmull_u16(vget_low_u16(x), vget_low_u16(y))),
                         I16(vmull_high_u16(x, y)));
}
GPC_INLINE I32 dot_pairs(I16 a, I16 b) {
  const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
  return I32(vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y)));
}
GPC_INLINE I16 pack_clamped(I32 a, I32 b) {
  return I16(vqmovn_high_s32(vqmovn_s32(int32x4_t(a)), int32x4_t(b)));
}
GPC_INLINE U8 pack_clamped(I16 a, I16 b) {
  return U8(vqmovun_high_s16(vqmovun_s16(int16x8_t(a)), int16x8_t(b)));
}
#endif

// The sums of neighbouring lanes, which are first clamped from 0 to 255. Within each piece: those
// of a, then those of b. Lanewise arithmetic may come before in_order puts all of a's first.
GPC_INLINE I16 pair_sums(I16 a, I16 b) {
#if GPC_VECTOR_BYTES > 16
  return I16(GPC_X86(maddubs_epi16)(I64(pack_clamped(a, b)), I64(splat<u8>(1))));
#else
  const U16 pairs = U16(pack_clamped(a, b));
  return I16((pairs & 255) + (pairs >> 8));
#endif
}
GPC_INLINE I16 in_order(I16 packed) {
  return I16(
      shuffle(I64(packed), I64(packed), [](int i) { return i % kPieces * 2 + i / kPieces; }));
}

#if GPC_VECTOR_BYTES == 32
// One channel of the eight pixels in each piece: the first four, or the last four.
template <int Channel, int Late>
GPC_INLINE I16 pick_channel(I64 bytes) {
  return I16(GPC_X86(shuffle_epi8)(bytes, I64(constant<U8>([](int i) {
                                     const int pixel = i % 16 / 2;
                                     return i % 2 == 0 && pixel / 4 == Late
                                                ? 3 * pixel + Channel - 8 * Late
                                                : 128;
                                   }))));
}

// The channels of eight pixels in each piece, from their first and their last 16 bytes.
GPC_INLINE std::array<I16, 3> split_rgb(I64 front, I64 back) {
  return {pick_channel<0, 0>(front) | pick_channel<0, 1>(back),
          pick_channel<1, 0>(front) | pick_channel<1, 1>(back),
          pick_channel<2, 0>(front) | pick_channel<2, 1>(back)};
}

// Bytes from `Start` on of eight pixels: their blue, or their red and green.
template <int Start, bool Blue>
GPC_INLINE I64 place_channels(I64 bytes) {
  return GPC_X86(shuffle_epi8)(bytes, I64(constant<U8>([](int i) {
                                 const int at = Start + i % 16;
                                 return (at % 3 == 2) == Blue ? (at / 3 + at % 3 * 8) % 16 : 128;
                               })));
}

// The reverse of split_rgb, with clamping: the first 16 bytes of each eight pixels, and the rest.
GPC_INLINE std::array<I64, 2> join_rgb(I16 r, I16 g, I16 b) {
  const I64 red_green = I64(pack_clamped(r, g)), blue = I64(pack_clamped(b, b));
  return {place_channels<0, false>(red_green) | place_channels<0, true>(blue),
          place_channels<16, false>(red_green) | place_channels<16, true>(blue)};
}
#endif

}  // namespace gpc
