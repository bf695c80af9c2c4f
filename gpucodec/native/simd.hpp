// Vectors of the build's native width. Stages use these types with ordinary operators; the few
// operations that compilers do not find unaided have an intrinsic here, beside a portable twin.
#pragma once

#include <array>
#include <bit>
#include <type_traits>
#include <utility>

#include "support.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if defined(__AVX2__)
#define GPC_VECTOR_BYTES 32
#define GPC_X86(name) _mm256_##name
#else
#define GPC_VECTOR_BYTES 16
#if defined(__SSE2__)
#define GPC_X86(name) _mm_##name
#endif
#endif

namespace gpc {

constexpr int kVectorBytes = GPC_VECTOR_BYTES;
constexpr int kLanes = kVectorBytes / 4;  // Of 32 bits.

template <class T, int Count = kVectorBytes / sizeof(T)>
struct VectorOf {
  typedef T type __attribute__((vector_size(Count * sizeof(T))));
};
template <class T>
using Vector = typename VectorOf<T>::type;
using U8 = Vector<u8>;
using I16 = Vector<i16>;
using U16 = Vector<u16>;
using I32 = Vector<i32>;
using U32 = Vector<u32>;
using I64 = Vector<long long>;
using F32 = Vector<float>;

template <class V>
using Element = std::remove_cvref_t<decltype(V{}[0])>;
template <class V>
constexpr int kCount = sizeof(V) / sizeof(Element<V>);

template <class V>
GPC_INLINE V load_as(const void* p) {
  V v;
  std::memcpy(&v, p, sizeof v);
  return v;
}
template <class T>
GPC_INLINE Vector<T> load(const T* p) {
  return load_as<Vector<T>>(p);
}
template <class V>
GPC_INLINE void store(void* p, V v) {
  std::memcpy(p, &v, sizeof v);
}
template <class T>
GPC_INLINE Vector<T> splat(T value) {
  return value - Vector<T>{};
}

template <class V>
GPC_INLINE V vmin(V a, V b) {
  return a < b ? a : b;
}
template <class V>
GPC_INLINE V vmax(V a, V b) {
  return a > b ? a : b;
}
template <class V>
GPC_INLINE V vclamp(V a, Element<V> low, Element<V> high) {
  return vmin(vmax(a, splat(low)), splat(high));
}
template <class V>
GPC_INLINE V vabs(V a) {
  return a < 0 ? -a : a;
}
GPC_INLINE F32 vabs(F32 a) { return F32(I32(a) & 0x7fffffff); }
GPC_INLINE F32 to_float(I32 a) { return __builtin_convertvector(a, F32); }
GPC_INLINE I32 truncate(F32 a) { return __builtin_convertvector(a, I32); }

// To nearest, ties to even, for |a| < 2^22.
GPC_INLINE I32 nearest(F32 a) {
#if defined(GPC_X86)
  return I32(GPC_X86(cvtps_epi32)(a));
#else
  return I32(a + 12582912.0f) - 0x4b400000;
#endif
}

// The vector whose lane i is f(i).
template <class V, class F>
GPC_INLINE V tabulate(F f) {
  return [&]<int... I>(std::integer_sequence<int, I...>) GPC_LAMBDA {
    return V{Element<V>(f(I))...};
  }(std::make_integer_sequence<int, kCount<V>>());
}
template <class V = I32>
GPC_INLINE V lane_numbers() {
  return tabulate<V>([](int i) { return i; });
}

// Lane i of the result is lane From(i) of a followed by b.
template <class V, class From>
GPC_INLINE V shuffle(V a, V b, From) {
  return [&]<int... I>(std::integer_sequence<int, I...>) GPC_LAMBDA {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, From{}(I)...);
#else
    using Index = decltype(a == b);
    return __builtin_shuffle(a, b, Index{Element<Index>(From{}(I))...});
#endif
  }(std::make_integer_sequence<int, kCount<V>>());
}
template <int Parity, class V>
GPC_INLINE V deinterleave(V a, V b) {
  return shuffle(a, b, [](int i) { return 2 * i + Parity; });
}
template <int Half, class V>
GPC_INLINE V interleave(V a, V b) {
  return shuffle(a, b, [](int i) { return Half * kCount<V> / 2 + i / 2 + i % 2 * kCount<V>; });
}

// `current` moved up one 32-bit lane, with the last lane of `previous` in front.
template <class V>
GPC_INLINE V shift_in(V previous, V current) {
#if GPC_VECTOR_BYTES == 32
  const I64 middle = _mm256_permute2x128_si256(I64(previous), I64(current), 0x21);
  return V(_mm256_alignr_epi8(I64(current), middle, 12));
#elif defined(__SSE2__)
  const F32 middle = _mm_shuffle_ps(F32(previous), F32(current), 0x0f);
  return V(_mm_shuffle_ps(middle, F32(current), 0x98));
#else
  return shuffle(previous, current, [](int i) { return i + kLanes - 1; });
#endif
}

// kLanes integers of any narrower type, as 32-bit lanes.
template <class T>
GPC_INLINE I32 widen(const T* p) {
  using Narrow = typename VectorOf<T, kLanes>::type;
#if GPC_VECTOR_BYTES == 32
  using Half = VectorOf<long long, kLanes / 4>::type;
  if constexpr (std::is_same_v<T, i16>) return I32(GPC_X86(cvtepi16_epi32)(load_as<Half>(p)));
  if constexpr (std::is_same_v<T, u16>) return I32(GPC_X86(cvtepu16_epi32)(load_as<Half>(p)));
  if constexpr (std::is_same_v<T, u8>) {
    __m128i bytes{};
    std::memcpy(&bytes, p, kLanes);
    return I32(GPC_X86(cvtepu8_epi32)(bytes));
  }
#else
  if constexpr (sizeof(T) == 2) {
    const I16 half = I16(I64{load_as<long long>(p), 0});
    if constexpr (std::is_signed_v<T>) return I32(interleave<0>(half, half)) >> 16;
    return I32(interleave<0>(half, I16{}));
  }
#endif
  return __builtin_convertvector(load_as<Narrow>(p), I32);
}

// Stores the low bits of each 32-bit lane as a T.
template <class T>
GPC_INLINE void store_narrow(T* p, I32 v) {
#if GPC_VECTOR_BYTES == 32
  if constexpr (sizeof(T) == 2) {
    const I64 halves = I64(shuffle(U8(v), U8(v), [](int i) { return i / 16 * 16 + i % 8 / 2 * 4 + i % 2; }));
    return store(p, _mm256_castsi256_si128(_mm256_permute4x64_epi64(halves, 0x08)));
  }
#endif
  store(p, __builtin_convertvector(v, typename VectorOf<T, kLanes>::type));
}

// Bit i is set where a[i] > b[i].
GPC_INLINE u32 bits_greater(I32 a, I32 b) {
#if defined(GPC_X86)
  return u32(GPC_X86(movemask_ps)(F32(a > b)));
#else
  const I32 bits = (a > b) & I32{1, 2, 4, 8};
  return u32(bits[0] | bits[1] | bits[2] | bits[3]);
#endif
}

GPC_INLINE i32 sum_lanes(I32 v) {
  if constexpr (kLanes > 4) v += shuffle(v, v, [](int i) { return (i ^ 4) % kLanes; });
  v += shuffle(v, v, [](int i) { return i ^ 2; });
  return v[0] + v[1];
}

// The product of lanes whose product is below 2^16: one cheap 16-bit multiplication.
GPC_INLINE I32 small_product(I32 a, I32 b) { return I32(U16(a) * U16(b)); }

GPC_INLINE I32 gather(const u32* table, I32 index) {
#if GPC_VECTOR_BYTES == 32
  return I32(_mm256_i32gather_epi32(reinterpret_cast<const int*>(table), I64(index), 4));
#else
  return tabulate<I32>([&](int i) { return table[index[i]]; });
#endif
}

#if GPC_VECTOR_BYTES == 32
// For each set of lanes: where each member comes from, or goes to, when the set is packed.
template <bool Expand>
inline constexpr auto kPermutations = [] {
  std::array<std::array<u8, 8>, 256> table{};
  for (u32 set = 0; set < 256; ++set) {
    int rank = 0;
    for (int lane = 0; lane < 8; ++lane) {
      if (!(set >> lane & 1)) continue;
      if (Expand) table[set][lane] = u8(rank);
      if (!Expand) table[set][8 - std::popcount(set) + rank] = u8(lane);
      ++rank;
    }
  }
  return table;
}();
#endif

// Deals consecutive words to the lanes in `set`; other lanes are unspecified. Reads kLanes words.
GPC_INLINE I32 expand_words(const u16* words, u32 set) {
#if GPC_VECTOR_BYTES == 32
  const I32 order = widen(kPermutations<true>[set].data());
  return I32(_mm256_permutevar8x32_epi32(I64(widen(words)), I64(order)));
#else
  return I32{words[0], words[set & 1], words[0x2110 >> 4 * (set & 3) & 3],
             words[0x32212110 >> 4 * (set & 7) & 3]};
#endif
}

// Writes the low halves of the lanes in `set` so that they end at `end`, and returns their start.
// May overwrite up to kLanes words before `end`.
GPC_INLINE u16* prepend_words(u16* end, I32 v, u32 set) {
#if GPC_VECTOR_BYTES == 32
  const I32 order = widen(kPermutations<false>[set].data());
  store_narrow(end - kLanes, I32(_mm256_permutevar8x32_epi32(I64(v), I64(order))));
  return end - std::popcount(set);
#else
  for (int lane = kLanes - 1; lane >= 0; --lane) {
    end[-1] = u16(v[lane]);
    end -= set >> lane & 1;
  }
  return end;
#endif
}

// kLanes three-byte pixels, one in the low bytes of each lane. Touches those bytes only.
GPC_INLINE I32 load_triples(const u8* p) {
#if GPC_VECTOR_BYTES == 32
  const I32 words = I32(_mm256_set_m128i(load_as<__m128i>(p + 8), load_as<__m128i>(p)));
  return I32(shuffle(U8(words), U8(words), [](int i) {
    return i / 16 * 20 + i % 16 / 4 * 3 + std::min(i % 4, 2);
  }));
#else
  return I32(U32{load_as<u32>(p), load_as<u32>(p + 3), load_as<u32>(p + 6),
                 load_as<u32>(p + 8) >> 8});
#endif
}

GPC_INLINE void store_triples(u8* p, I32 pixels) {
#if GPC_VECTOR_BYTES == 32
  I32 words = I32(shuffle(U8(pixels), U8(pixels),
                          [](int i) { return i / 16 * 16 + (i % 16 / 3 * 4 + i % 16 % 3) % 16; }));
  words = shuffle(words, words, [](int i) { return (i / 3 * 4 + i % 3) % kLanes; });
  store(p, _mm256_castsi256_si128(I64(words)));
  store(p + 16, I64(words)[2]);
#else
  for (int lane = 0; lane < 3; ++lane) store(p + 3 * lane, pixels[lane]);
  store(p + 8, (u32(pixels[2]) >> 16 & 255) | u32(pixels[3]) << 8);
#endif
}

}  // namespace gpc
