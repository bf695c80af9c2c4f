// Fixed-point arithmetic on 16-bit lanes, and 8-bit pixels in and out of them.
#pragma once

#include "simd/vector.hpp"

namespace gpc {

constexpr int kWords = 2 * kLanes;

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

// (a * b + 2^14) >> 15, for b above -2^15.
GPC_INLINE I16 fraction_of(I16 a, I16 b) {
#if GPC_VECTOR_BYTES == 32
  return I16(_mm256_mulhrs_epi16(I64(a), I64(b)));
#elif defined(GPC_X86)
  const I16 high = I16(_mm_mulhi_epi16(I64(a), I64(b)));
  return high + high + mean(I16(U16(a * b) >> 14), I16{});
#else
  return I16(vqrdmulhq_s16(int16x8_t(a), int16x8_t(b)));
#endif
}
GPC_INLINE I16 fraction_of(I16 a, i16 b) { return fraction_of(a, splat(b)); }

// Bit i is set where lane i of a followed by b is not zero.
GPC_INLINE u32 bits_nonzero(I16 a, I16 b) {
#if GPC_VECTOR_BYTES == 32
  const I64 bytes = _mm256_permute4x64_epi64(_mm256_packs_epi16(I64(a), I64(b)), 0xd8);
  return ~u32(_mm256_movemask_epi8(I64(U8(bytes) == 0)));
#elif defined(GPC_X86)
  return u16(~_mm_movemask_epi8(I64(U8(_mm_packs_epi16(I64(a), I64(b))) == 0)));
#else
  const I16 bit = {1, 2, 4, 8, 16, 32, 64, 128};
  return vaddvq_u16(uint16x8_t(((a != 0) & bit) | ((b != 0) & bit << 8)));
#endif
}

// Stores lanes from 0 to 65535 as two runs of kLanes words.
GPC_INLINE void store_words(u16* first, u16* second, I32 a, I32 b) {
#if GPC_VECTOR_BYTES == 32
  const I64 words = _mm256_permute4x64_epi64(_mm256_packus_epi32(I64(a), I64(b)), 0xd8);
  store_spaced(first, 2 * (second - first), words);
#else
  store_narrow(first, a), store_narrow(second, b);
#endif
}

// The channels of kWords three-byte pixels.
GPC_INLINE std::array<I16, 3> load_rgb(const u8* p) {
#if GPC_VECTOR_BYTES == 32
  const I64 front = I64(load_spaced(p, 24)), back = I64(load_spaced(p + 8, 24));
  const auto channel = [&](int c) GPC_LAMBDA {
    const auto from = [&](I64 bytes, bool late) GPC_LAMBDA {
      return _mm256_shuffle_epi8(
          bytes, I64(tabulate<U8>([&](int i) {
            const int pixel = i % 16 / 2;
            return i % 2 == 0 && (pixel >= 4) == late ? 3 * pixel + c - 8 * late : 128;
          })));
    };
    return I16(from(front, false) | from(back, true));
  };
  return {channel(0), channel(1), channel(2)};
#elif defined(GPC_X86)
  const I32 a = load_triples(p), b = load_triples(p + 12);
  const auto channel = [&](int shift) { return pack_clamped(a >> shift & 255, b >> shift & 255); };
  return {channel(0), channel(8), channel(16)};
#else
  const uint8x8x3_t v = vld3_u8(p);
  return {I16(vmovl_u8(v.val[0])), I16(vmovl_u8(v.val[1])), I16(vmovl_u8(v.val[2]))};
#endif
}

// The reverse, with clamping.
GPC_INLINE void store_rgb(u8* p, I16 r, I16 g, I16 b) {
#if GPC_VECTOR_BYTES == 32
  const I64 red_green = I64(pack_clamped(r, g)), blue = I64(pack_clamped(b, b));
  const auto from = [&](int start) GPC_LAMBDA {
    const auto pick = [&](I64 bytes, bool third) GPC_LAMBDA {
      return _mm256_shuffle_epi8(bytes, I64(tabulate<U8>([&](int i) {
                                   const int at = start + i % 16;
                                   return (at % 3 == 2) == third ? (at / 3 + at % 3 * 8) % 16 : 128;
                                 })));
    };
    return pick(red_green, false) | pick(blue, true);
  };
  store_spaced(p, 24, from(0));
  store_spaced<8>(p + 16, 24, from(16));
#elif defined(GPC_X86)
  const I16 red_green = I16(unpack<0>(pack_clamped(r, r), pack_clamped(g, g)));
  const I16 blue = clamped(b, 0, 255);
  store_triples(p, I32(unpack<0>(red_green, blue)));
  store_triples(p + 12, I32(unpack<1>(red_green, blue)));
#else
  vst3_u8(p, uint8x8x3_t{{vqmovun_s16(int16x8_t(r)), vqmovun_s16(int16x8_t(g)),
                          vqmovun_s16(int16x8_t(b))}});
#endif
}

}  // namespace gpc
