// The operations that vector.hpp lists, for SSE2 and NEON.
#pragma once

#include "simd/fixed_point.hpp"

namespace gpc {

template <class V>
GPC_INLINE V shift_in(V previous, V current) {
#if defined(GPC_X86)
  constexpr int kBytes = sizeof(Element<V>);
  return V(_mm_slli_si128(I64(current), kBytes) | _mm_srli_si128(I64(previous), 16 - kBytes));
#else
  return shuffle(previous, current, [](int i) { return i + kCount<V> - 1; });
#endif
}
template <class V>
GPC_INLINE V shift_out(V current, V next) {
#if defined(GPC_X86)
  constexpr int kBytes = sizeof(Element<V>);
  return V(_mm_srli_si128(I64(current), kBytes) | _mm_slli_si128(I64(next), 16 - kBytes));
#else
  return shuffle(current, next, [](int i) { return i + 1; });
#endif
}

template <class Place>
GPC_INLINE U8 load_pieces(Place place) {
  return load_as<U8>(place(0));
}
GPC_INLINE U8 load_spaced(const void* p, std::ptrdiff_t, int = 1) { return load_as<U8>(p); }
template <class V>
GPC_INLINE void store_spaced(void* p, std::ptrdiff_t, V v, int = 1) {
  store(p, v);
}

template <class T>
GPC_INLINE std::array<Vector<T>, 2> load_pairs(const T* p) {
  using V = Vector<T>;
  const V a = load(p), b = load(p + kCount<V>);
  if constexpr (sizeof(T) == 4) {
    return {V(deinterleave<0>(F32(a), F32(b))), V(deinterleave<1>(F32(a), F32(b)))};
  } else {
#if defined(GPC_X86)
    return {pack_clamped(I32(a) << 16 >> 16, I32(b) << 16 >> 16),
            pack_clamped(I32(a) >> 16, I32(b) >> 16)};
#else
    return {deinterleave<0>(a, b), deinterleave<1>(a, b)};
#endif
  }
}
template <class T>
GPC_INLINE void store_pairs(T* p, Vector<T> even, Vector<T> odd) {
  store(p, unpack<0>(even, odd)), store(p + kCount<Vector<T>>, unpack<1>(even, odd));
}

GPC_INLINE I16 widen_bytes(const u8* p) {
  return I16(unpack<0>(U8(I64{load_as<long long>(p), 0}), U8{}));
}
template <class T>
GPC_INLINE I32 widen(const T* p) {
  if constexpr (sizeof(T) == 2) {
    const I16 half = I16(I64{load_as<long long>(p), 0});
    if constexpr (std::is_signed_v<T>) return I32(interleave<0>(half, half)) >> 16;
    return I32(interleave<0>(half, I16{}));
  }
  return __builtin_convertvector(load_as<typename VectorOf<T, kLanes>::type>(p), I32);
}
template <class T>
GPC_INLINE void store_narrow(T* p, I32 v) {
  store(p, __builtin_convertvector(v, typename VectorOf<T, kLanes>::type));
}

GPC_INLINE U8 pick_bytes(U8 v, U8 order) {
#if defined(GPC_X86)
  return tabulate<U8>([&](int i) GPC_LAMBDA { return v[order[i] & 15]; }) & U8(order < 128);
#else
  return U8(vqtbl1q_u8(uint8x16_t(v), uint8x16_t(order)));
#endif
}
GPC_INLINE I16 join_words(I32 low, I32 high) { return I16((low & 0xffff) | (high & ~0xffff)); }
GPC_INLINE I16 dot_pairs(U8 a, I16 b) {
  return I16((U16(a) & 255) * (U16(b) & 255) + (U16(a) >> 8) * (U16(b) >> 8));
}

GPC_INLINE u64 bits_nonzero(I16 a, I16 b) {
#if defined(GPC_X86)
  return u16(~_mm_movemask_epi8(I64(U8(_mm_packs_epi16(I64(a), I64(b))) == 0)));
#else
  const I16 bit = {1, 2, 4, 8, 16, 32, 64, 128};
  return vaddvq_u16(uint16x8_t(((a != 0) & bit) | ((b != 0) & bit << 8)));
#endif
}
template <class V>
GPC_INLINE bool any(V v) {
  return I64(v)[0] | I64(v)[1];
}

template <class V>
GPC_INLINE V unless_zero(V a, V test) {
  return a & (test > 0);
}
template <class V>
GPC_INLINE V with_sign(V magnitude, V sign) {
  return sign < 0 ? -magnitude : magnitude;
}
GPC_INLINE I16 fraction_of(I16 a, I16 b) {
#if defined(GPC_X86)
  const I16 high = I16(_mm_mulhi_epi16(I64(a), I64(b)));
  return high + high + mean(I16(U16(a * b) >> 14), I16{});
#else
  return I16(vqrdmulhq_s16(int16x8_t(a), int16x8_t(b)));
#endif
}

GPC_INLINE std::array<I16, 2> gather(const u32* table, I16 indices) {
  const auto every_second = [&](int first) GPC_LAMBDA {
    return tabulate<I32>([&](int i) GPC_LAMBDA { return table[u16(indices[2 * i + first])]; });
  };
  const I32 even = every_second(0), odd = every_second(1);
  return {join_words(even, odd << 16), join_words(even >> 16, odd)};
}
GPC_INLINE I16 take_words(const u16*& words, I16 mask) {
  const u64 set = bits_nonzero(mask, mask);
  return mask & tabulate<I16>([&](int i) GPC_LAMBDA {
           return *std::exchange(words, words + (set >> i & 1));
         });
}
GPC_INLINE void prepend_words(u16*& words, I16 v, I16 mask) {
  const u64 set = bits_nonzero(mask, mask);
#pragma GCC unroll 8
  for (int lane = kWords - 1; lane >= 0; --lane) {
    words[-1] = u16(v[lane]);
    words -= set >> lane & 1;
  }
}

GPC_INLINE I32 load_triples(const u8* p) {
  return I32(
      U32{load_as<u32>(p), load_as<u32>(p + 3), load_as<u32>(p + 6), load_as<u32>(p + 8) >> 8});
}
GPC_INLINE void store_triples(u8* p, I32 pixels) {
  for (int lane = 0; lane < 3; ++lane) store(p + 3 * lane, pixels[lane]);
  store(p + 8, (u32(pixels[2]) >> 16 & 255) | u32(pixels[3]) << 8);
}

GPC_INLINE std::array<I16, 3> load_rgb(const u8* p) {
#if defined(GPC_X86)
  const I32 a = load_triples(p), b = load_triples(p + 12);
  const auto channel = [&](int shift) { return pack_clamped(a >> shift & 255, b >> shift & 255); };
  return {channel(0), channel(8), channel(16)};
#else
  const uint8x8x3_t v = vld3_u8(p);
  return {I16(vmovl_u8(v.val[0])), I16(vmovl_u8(v.val[1])), I16(vmovl_u8(v.val[2]))};
#endif
}
GPC_INLINE void store_rgb(u8* p, I16 r, I16 g, I16 b) {
#if defined(GPC_X86)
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
