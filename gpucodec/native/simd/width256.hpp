// The operations that vector.hpp lists, for AVX2.
#pragma once

#include <tuple>

#include "simd/fixed_point.hpp"

namespace gpc {

template <class V>
GPC_INLINE V shift_in(V previous, V current) {
  const I64 middle = _mm256_permute2x128_si256(I64(previous), I64(current), 0x21);
  return V(_mm256_alignr_epi8(I64(current), middle, 16 - sizeof(Element<V>)));
}
template <class V>
GPC_INLINE V shift_out(V current, V next) {
  const I64 middle = _mm256_permute2x128_si256(I64(current), I64(next), 0x21);
  return V(_mm256_alignr_epi8(middle, I64(current), sizeof(Element<V>)));
}

template <class Place>
GPC_INLINE U8 load_pieces(Place place) {
  return U8(_mm256_set_m128i(load_as<__m128i>(place(1)), load_as<__m128i>(place(0))));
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

GPC_INLINE I16 widen_bytes(const u8* p) { return I16(_mm256_cvtepu8_epi16(load_as<__m128i>(p))); }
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

GPC_INLINE U8 pick_bytes(U8 v, U8 order) { return U8(_mm256_shuffle_epi8(I64(v), I64(order))); }
GPC_INLINE I16 join_words(I32 low, I32 high) {
  return I16(_mm256_blend_epi16(I64(low), I64(high), 0xaa));
}
GPC_INLINE I16 dot_pairs(U8 a, I16 b) { return I16(_mm256_maddubs_epi16(I64(a), I64(b))); }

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
GPC_INLINE std::array<I16, 2> gather(const u32* table, I16 indices) {
  alignas(kVectorBytes) u16 index[kWords];
  store(index, indices);
  asm("" : "+m"(index));  // Reading them back from memory is cheaper than extracting lanes.
  const auto at = [&](int i) GPC_LAMBDA {
    return _mm256_broadcast_ss(reinterpret_cast<const float*>(table + index[i]));
  };
  const auto pair = [&](int i) GPC_LAMBDA { return _mm256_blend_ps(at(i), at(i + 2), 0xaa); };
  const auto every_second = [&](int i) GPC_LAMBDA {
    return I32(_mm256_blend_ps(_mm256_blend_ps(pair(i), pair(i + 4), 0xcc),
                               _mm256_blend_ps(pair(i + 8), pair(i + 12), 0xcc), 0xf0));
  };
  const I32 even = every_second(0), odd = every_second(1);
  return {join_words(even, odd << 16), join_words(even >> 16, odd)};
}

// For each set of lanes, the byte shuffle that spreads words over it, or packs its words at the
// end.
template <bool Expand>
alignas(64) inline constexpr auto kWordShuffles = [] {
  std::array<std::array<u16, 8>, 256> table{};
  for (u32 set = 0; set < 256; ++set) {
    int rank = 0;
    for (int lane = 0; lane < 8; ++lane) {
      if (Expand) table[set][lane] = 0x8080;
      if (!(set >> lane & 1)) continue;
      if (Expand) table[set][lane] = u16(0x100 + 0x202 * rank);
      if (!Expand) table[set][8 - std::popcount(set) + rank] = u16(0x100 + 0x202 * lane);
      ++rank;
    }
  }
  return table;
}();

// The set of each half of a mask, and the shuffles for both.
template <bool Expand>
GPC_INLINE std::tuple<size_t, size_t, I64> word_shuffles(I16 mask) {
  const u32 sets = u32(_mm256_movemask_epi8(_mm256_packs_epi16(I64(mask), I64(mask))));
  const size_t low = sets & 255, high = sets >> 24;
  const auto order = [](size_t set)
                         GPC_LAMBDA { return load_as<__m128i>(kWordShuffles<Expand>[set].data()); };
  return {std::popcount(low), std::popcount(high), _mm256_set_m128i(order(high), order(low))};
}

GPC_INLINE I16 take_words(const u16*& words, I16 mask) {
  const auto [low, high, order] = word_shuffles<true>(mask);
  const U8 next = load_spaced(std::exchange(words, words + low + high), 2 * std::ptrdiff_t(low));
  return I16(_mm256_shuffle_epi8(I64(next), order));
}
GPC_INLINE void prepend_words(u16*& words, I16 v, I16 mask) {
  const auto [low, high, order] = word_shuffles<false>(mask);
  store_spaced(words - high - 8, 2 * std::ptrdiff_t(high), _mm256_shuffle_epi8(I64(v), order));
  words -= low + high;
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
