// The operations that vector.hpp lists, less those for rANS, for AVX-512 with VBMI2.
#pragma once

#include "simd/fixed_point.hpp"

namespace gpc {

template <class V>
GPC_INLINE V shift_in(V previous, V current) {
  return shuffle(previous, current, [](int i) { return i + kCount<V> - 1; });
}
template <class V>
GPC_INLINE V shift_out(V current, V next) {
  return shuffle(current, next, [](int i) { return i + 1; });
}

template <class Place>
GPC_INLINE U8 load_pieces(Place place) {
  I64 v = _mm512_castsi128_si512(load_as<__m128i>(place(0)));
  v = _mm512_inserti32x4(v, load_as<__m128i>(place(1)), 1);
  v = _mm512_inserti32x4(v, load_as<__m128i>(place(2)), 2);
  return U8(_mm512_inserti32x4(v, load_as<__m128i>(place(3)), 3));
}
GPC_INLINE U8 load_spaced(const void* p, std::ptrdiff_t distance, int count = kPieces) {
  return load_pieces([&](int i) GPC_LAMBDA {
    return static_cast<const u8*>(p) + std::min(i, count - 1) * distance;
  });
}
template <class V>
GPC_INLINE void store_spaced(void* p, std::ptrdiff_t distance, V v, int count = kPieces) {
  const auto at = [&](int i) GPC_LAMBDA {
    return static_cast<u8*>(p) + std::min(i, count - 1) * distance;
  };
  store(at(3), _mm512_extracti32x4_epi32(I64(v), 3));
  store(at(2), _mm512_extracti32x4_epi32(I64(v), 2));
  store(at(1), _mm512_extracti32x4_epi32(I64(v), 1));
  store(p, _mm512_castsi512_si128(I64(v)));
}

template <class T>
GPC_INLINE std::array<Vector<T>, 2> load_pairs(const T* p) {
  const Vector<T> a = load(p), b = load(p + kCount<Vector<T>>);
  return {deinterleave<0>(a, b), deinterleave<1>(a, b)};
}
template <class T>
GPC_INLINE void store_pairs(T* p, Vector<T> even, Vector<T> odd) {
  store(p, interleave<0>(even, odd));
  store(p + kCount<Vector<T>>, interleave<1>(even, odd));
}

GPC_INLINE I16 widen_bytes(const u8* p) { return I16(_mm512_cvtepu8_epi16(load_as<__m256i>(p))); }
GPC_INLINE I32 widen(const i32* p) { return load(p); }
GPC_INLINE I32 widen(const i16* p) { return I32(_mm512_cvtepi16_epi32(load_as<__m256i>(p))); }
GPC_INLINE I32 widen(const u16* p) { return I32(_mm512_cvtepu16_epi32(load_as<__m256i>(p))); }
GPC_INLINE I32 widen(const u8* p) { return I32(_mm512_cvtepu8_epi32(load_as<__m128i>(p))); }
template <class T>
GPC_INLINE void store_narrow(T* p, I32 v) {
  store(p, __builtin_convertvector(v, typename VectorOf<T, kLanes>::type));
}

GPC_INLINE U8 pick_bytes(U8 v, U8 order) { return U8(_mm512_shuffle_epi8(I64(v), I64(order))); }
GPC_INLINE I16 join_words(I32 low, I32 high) {
  return I16(_mm512_mask_blend_epi16(0xaaaaaaaa, I64(low), I64(high)));
}
GPC_INLINE I16 dot_pairs(U8 a, I16 b) { return I16(_mm512_maddubs_epi16(I64(a), I64(b))); }

GPC_INLINE u64 bits_nonzero(I16 a, I16 b) {
  return _mm512_test_epi16_mask(I64(a), I64(a)) | u64{_mm512_test_epi16_mask(I64(b), I64(b))} << 32;
}
template <class V>
GPC_INLINE bool any(V v) {
  return _mm512_test_epi32_mask(I64(v), I64(v)) != 0;
}

template <class V>
GPC_INLINE V with_sign(V magnitude, V sign) {
  return sign < 0 ? -magnitude : magnitude;
}
template <class V>
GPC_INLINE V unless_zero(V a, V test) {
  return test != 0 ? a : V{};
}
GPC_INLINE I16 fraction_of(I16 a, I16 b) { return I16(_mm512_mulhrs_epi16(I64(a), I64(b))); }

GPC_INLINE I32 load_triples(const u8* p) {
  const U8 bytes = U8(_mm512_maskz_loadu_epi32(0xfff, p));
  return I32(shuffle(bytes, bytes, [](int i) { return i / 4 * 3 + std::min(i % 4, 2); }));
}
GPC_INLINE void store_triples(u8* p, I32 pixels) {
  const U8 bytes = shuffle(U8(pixels), U8(pixels), [](int i) { return (i / 3 * 4 + i % 3) % 64; });
  _mm512_mask_storeu_epi32(p, 0xfff, I64(bytes));
}

GPC_INLINE std::array<I16, 3> load_rgb(const u8* p) {
  const U8 front = load(p), back = U8(_mm512_zextsi256_si512(load_as<__m256i>(p + 64)));
  const auto channel = [&]<int C>() GPC_LAMBDA {
    return I16(shuffle(front, back, [](int i) { return i % 2 ? 127 : i / 2 * 3 + C; }));
  };
  return {channel.operator()<0>(), channel.operator()<1>(), channel.operator()<2>()};
}
GPC_INLINE void store_rgb(u8* p, I16 r, I16 g, I16 b) {
  const U8 red_green = pack_clamped(r, g), blue = pack_clamped(b, b);
  const auto from = [&]<int Start>() GPC_LAMBDA {
    return I64(shuffle(red_green, blue, [](int i) {
      const int pixel = (Start + i) / 3 % kWords, channel = (Start + i) % 3;
      return pixel / 8 * 16 + pixel % 8 + (channel == 2 ? 64 : 8 * channel);
    }));
  };
  store(p, from.operator()<0>());
  store(p + 64, _mm512_castsi512_si256(from.operator()<64>()));
}

}  // namespace gpc
