// The operations that vector.hpp lists, for AVX2.
#pragma once

#include "simd/fixed_point.hpp"

namespace gpc {

template <class V>
GPC_INLINE V shift_in(V previous, V current) {
  const I64 middle = _mm256_permute2x128_si256(I64(previous), I64(current), 0x21);
  return V(_mm256_alignr_epi8(I64(current), middle, 16 - sizeof(Element<V>)));
}
GPC_INLINE I32 shift_out(I32 current, I32 next) {
  const I64 middle = _mm256_permute2x128_si256(I64(current), I64(next), 0x21);
  return I32(_mm256_alignr_epi8(middle, I64(current), 4));
}

GPC_INLINE U8 load_spaced(const void* p, std::ptrdiff_t distance, int count = kPieces) {
  const u8* second = static_cast<const u8*>(p) + (count > 1 ? distance : 0);
  return U8(_mm256_set_m128i(load_as<__m128i>(second), load_as<__m128i>(p)));
}
template <class V>
GPC_INLINE void store_spaced(void* p, std::ptrdiff_t distance, V v, int count = kPieces) {
  store(static_cast<u8*>(p) + (count > 1 ? distance : 0), _mm256_extracti128_si256(I64(v), 1));
  store(p, _mm256_castsi256_si128(I64(v)));
}

template <class T>
GPC_INLINE std::array<Vector<T>, 2> load_pairs(const T* p) {
  using V = Vector<T>;
  const U8 a = load_spaced(p, 32), b = load_spaced(p + 16 / sizeof(T), 32);
  if constexpr (sizeof(T) == 4) {
    return {V(_mm256_shuffle_ps(F32(a), F32(b), 0x88)), V(_mm256_shuffle_ps(F32(a), F32(b), 0xdd))};
  } else {
    const I64 first = sort_by_parity(a), second = sort_by_parity(b);
    return {V(unpack<0>(first, second)), V(unpack<1>(first, second))};
  }
}
template <class T>
GPC_INLINE void store_pairs(T* p, Vector<T> even, Vector<T> odd) {
  store_spaced(p, 32, unpack<0>(even, odd));
  store_spaced(p + 16 / sizeof(T), 32, unpack<1>(even, odd));
}

template <class T>
GPC_INLINE Vector<T> load_half(const T* p) {
  return Vector<T>(load_spaced(p, 8));
}
template <class V>
GPC_INLINE V doubled(V half) {
  return unpack<0>(half, half);
}

GPC_INLINE I32 widen(const i32* p) { return load(p); }
GPC_INLINE I32 widen(const i16* p) { return I32(_mm256_cvtepi16_epi32(load_as<__m128i>(p))); }
GPC_INLINE I32 widen(const u16* p) { return I32(_mm256_cvtepu16_epi32(load_as<__m128i>(p))); }
GPC_INLINE I32 widen(const u8* p) { return I32(_mm256_cvtepu8_epi32(_mm_loadu_si64(p))); }
template <class T>
GPC_INLINE void store_narrow(T* p, I32 v) {
  if constexpr (sizeof(T) == 2) {
    store(p, _mm256_castsi256_si128(_mm256_permute4x64_epi64(sort_by_parity(U8(v)), 0x08)));
  } else {
    store(p, __builtin_convertvector(v, typename VectorOf<T, kLanes>::type));
  }
}
GPC_INLINE void store_words(u16* first, u16* second, I32 a, I32 b) {
  const I64 words = _mm256_permute4x64_epi64(_mm256_packus_epi32(I64(a), I64(b)), 0xd8);
  store_spaced(first, 2 * (second - first), words);
}

using Mask = I32;  // Only the signs count.
GPC_INLINE Mask greater(I32 a, I32 b) { return a > b; }
GPC_INLINE Mask negative(I32 a) { return a; }
GPC_INLINE I32 blend(Mask mask, I32 a, I32 b) {
  I32 result;  // Compilers do this the long way.
  asm("vblendvps %3, %2, %1, %0" : "=x"(result) : "x"(b), "xm"(a), "x"(mask));
  return result;
}
GPC_INLINE u32 bits(Mask mask) { return u32(_mm256_movemask_ps(F32(mask))); }
GPC_INLINE u64 bits_nonzero(I16 a, I16 b) {
  const I64 bytes = _mm256_permute4x64_epi64(_mm256_packs_epi16(I64(a), I64(b)), 0xd8);
  return ~u32(_mm256_movemask_epi8(I64(U8(bytes) == 0)));
}
template <class V>
GPC_INLINE bool any(V v) {
  return !_mm256_testz_si256(I64(v), I64(v));
}

template <class V>
GPC_INLINE V with_sign(V magnitude, V sign) {
  return V(sizeof(Element<V>) == 2 ? _mm256_sign_epi16(I64(magnitude), I64(sign))
                                   : _mm256_sign_epi32(I64(magnitude), I64(sign)));
}
template <class V>
GPC_INLINE V unless_zero(V a, V test) {
  return with_sign(a, test);  // The instruction does both.
}
GPC_INLINE I16 fraction_of(I16 a, I16 b) { return I16(_mm256_mulhrs_epi16(I64(a), I64(b))); }

// Plain loads beat the gather instruction on most processors that stop at AVX2.
GPC_INLINE I32 gather(const u32* table, I32 indices) {
  alignas(kVectorBytes) u32 index[kLanes];
  store(index, indices);
  asm("" : "+m"(index));  // Reading them back from memory is cheaper than extracting lanes.
  const auto at = [&](int i) GPC_LAMBDA {
    return _mm256_broadcast_ss(reinterpret_cast<const float*>(table + index[i]));
  };
  const auto pair = [&](int i) GPC_LAMBDA { return _mm256_blend_ps(at(i), at(i + 1), 0xaa); };
  return I32(_mm256_blend_ps(_mm256_blend_ps(pair(0), pair(2), 0xcc),
                             _mm256_blend_ps(pair(4), pair(6), 0xcc), 0xf0));
}

// For each set of lanes, the byte shuffle that spreads words over it, or packs its words at the
// end.
template <bool Expand>
alignas(64) inline constexpr auto kWordShuffles = [] {
  std::array<std::array<u16, 8>, 256> table{};
  for (u32 set = 0; set < 256; ++set) {
    int rank = 0;
    for (int lane = 0; lane < 8; ++lane) {
      if (!(set >> lane & 1)) continue;
      if (Expand) table[set][lane] = u16(0x100 + 0x202 * rank);
      if (!Expand) table[set][8 - std::popcount(set) + rank] = u16(0x100 + 0x202 * lane);
      ++rank;
    }
  }
  return table;
}();

GPC_INLINE I32 expand_words(const u16* words, u32 set) {
  const __m128i order = load_as<__m128i>(kWordShuffles<true>[set].data());
  return I32(_mm256_cvtepu16_epi32(_mm_shuffle_epi8(load_as<__m128i>(words), order)));
}
GPC_INLINE u16* prepend_words(u16* end, I32 v, u32 set) {
  const I64 low = I64(v & 0xffff);
  const __m128i words =
      _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
  store(end - kLanes, _mm_shuffle_epi8(words, load_as<__m128i>(kWordShuffles<false>[set].data())));
  return end - std::popcount(set);
}

GPC_INLINE I32 load_triples(const u8* p) {
  const U8 bytes = load_spaced(p, 8);
  return I32(shuffle(bytes, bytes,
                     [](int i) { return i / 16 * 20 + i % 16 / 4 * 3 + std::min(i % 4, 2); }));
}
GPC_INLINE void store_triples(u8* p, I32 pixels) {
  I32 words = I32(shuffle(U8(pixels), U8(pixels),
                          [](int i) { return i / 16 * 16 + (i % 16 / 3 * 4 + i % 16 % 3) % 16; }));
  words = shuffle(words, words, [](int i) { return (i / 3 * 4 + i % 3) % kLanes; });
  store(p, _mm256_castsi256_si128(I64(words)));
  store(p + 16, I64(words)[2]);
}

GPC_INLINE std::array<I16, 3> load_rgb(const u8* p) {
  return split_rgb(I64(load_spaced(p, 24)), I64(load_spaced(p + 8, 24)));
}
GPC_INLINE void store_rgb(u8* p, I16 r, I16 g, I16 b) {
  const auto [front, back] = join_rgb(r, g, b);
  store_spaced(p, 24, front);
  store(p + 16, back[0]), store(p + 40, back[2]);
}

}  // namespace gpc
