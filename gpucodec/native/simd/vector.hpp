// Vectors of the build's native width. Stages use these types with ordinary operators; the few
// operations that compilers do not find unaided have an intrinsic here, beside a portable twin.
#pragma once

#include <array>
#include <bit>
#include <type_traits>
#include <utility>

#include "common/support.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#else
#include <arm_neon.h>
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
GPC_INLINE V clamped(V a, Element<V> low, Element<V> high) {
  return smaller(larger(a, splat(low)), splat(high));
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

// `current` moved up one lane, with the last lane of `previous` in front.
template <class V>
GPC_INLINE V shift_in(V previous, V current) {
  [[maybe_unused]] constexpr int kBytes = sizeof(Element<V>);
#if GPC_VECTOR_BYTES == 32
  const I64 middle = _mm256_permute2x128_si256(I64(previous), I64(current), 0x21);
  return V(_mm256_alignr_epi8(I64(current), middle, 16 - kBytes));
#elif defined(__SSE2__)
  return V(_mm_slli_si128(I64(current), kBytes) | _mm_srli_si128(I64(previous), 16 - kBytes));
#else
  return shuffle(previous, current, [](int i) { return i + kCount<V> - 1; });
#endif
}

// `current` moved down one lane, with the first lane of `next` behind.
GPC_INLINE I32 shift_out(I32 current, I32 next) {
#if GPC_VECTOR_BYTES == 32
  return I32(_mm256_alignr_epi8(_mm256_permute2x128_si256(I64(current), I64(next), 0x21),
                                I64(current), 4));
#else
  return shuffle(current, next, [](int i) { return i + 1; });
#endif
}

// Lanes from the low or high half of each 16 bytes of a and b, in turn.
template <int Half, class V>
GPC_INLINE V unpack(V a, V b) {
  constexpr int kGroup = 16 / sizeof(Element<V>);
  return shuffle(a, b, [](int i) {
    return i / kGroup * kGroup + Half * kGroup / 2 + i % kGroup / 2 + i % 2 * kCount<V>;
  });
}

// Sixteen bytes from p and, in a wider vector, sixteen more from `distance` bytes further on.
GPC_INLINE U8 load_spaced(const void* p, [[maybe_unused]] std::ptrdiff_t distance) {
#if GPC_VECTOR_BYTES == 32
  return U8(_mm256_set_m128i(load_as<__m128i>(static_cast<const u8*>(p) + distance),
                             load_as<__m128i>(p)));
#else
  return load_as<U8>(p);
#endif
}
template <int Bytes = 16, class V>
GPC_INLINE void store_spaced(void* p, [[maybe_unused]] std::ptrdiff_t distance, V v) {
#if GPC_VECTOR_BYTES == 32
  const __m128i low = _mm256_castsi256_si128(I64(v)), high = _mm256_extracti128_si256(I64(v), 1);
  std::memcpy(static_cast<u8*>(p) + distance, &high, Bytes);
  std::memcpy(p, &low, Bytes);  // Last, so that a distance of zero drops the other half.
#else
  std::memcpy(p, &v, Bytes);
#endif
}

// Two vectors of memory as their even and their odd elements, and the reverse.
template <class T>
GPC_INLINE std::array<Vector<T>, 2> load_pairs(const T* p) {
  using V = Vector<T>;
  const U8 a = load_spaced(p, 32), b = load_spaced(p + 16 / sizeof(T), 32);
  if constexpr (sizeof(T) == 4) {
    const auto pick = [&]<int Parity>() GPC_LAMBDA {
      return V(shuffle(F32(a), F32(b),
                       [](int i) { return i / 4 * 4 + i % 2 * 2 + Parity + i / 2 % 2 * kLanes; }));
    };
    return {pick.template operator()<0>(), pick.template operator()<1>()};
  } else {
#if GPC_VECTOR_BYTES == 32
    const auto sort = [](U8 v) GPC_LAMBDA {
      return I64(
          shuffle(v, v, [](int i) { return i / 16 * 16 + i % 8 / 2 * 4 + i / 8 % 2 * 2 + i % 2; }));
    };
    return {V(unpack<0>(sort(a), sort(b))), V(unpack<1>(sort(a), sort(b)))};
#elif defined(GPC_X86)
    return {V(GPC_X86(packs_epi32)(I64(I32(a) << 16 >> 16), I64(I32(b) << 16 >> 16))),
            V(GPC_X86(packs_epi32)(I64(I32(a) >> 16), I64(I32(b) >> 16)))};
#else
    return {deinterleave<0>(V(a), V(b)), deinterleave<1>(V(a), V(b))};
#endif
  }
}
template <class T>
GPC_INLINE void store_pairs(T* p, Vector<T> even, Vector<T> odd) {
  store_spaced(p, 32, unpack<0>(even, odd));
  store_spaced(p + 16 / sizeof(T), 32, unpack<1>(even, odd));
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
    const I64 halves =
        I64(shuffle(U8(v), U8(v), [](int i) { return i / 16 * 16 + i % 8 / 2 * 4 + i % 2; }));
    return store(p, _mm256_castsi256_si128(_mm256_permute4x64_epi64(halves, 0x08)));
  }
#endif
  store(p, __builtin_convertvector(v, typename VectorOf<T, kLanes>::type));
}

template <class T>
GPC_INLINE void store_narrow(T* p, I16 v) {
  store(p, __builtin_convertvector(v, typename VectorOf<T, kCount<I16>>::type));
}

// Bit i is set where lane i is negative.
GPC_INLINE u32 sign_bits(I32 a) {
#if defined(GPC_X86)
  return u32(GPC_X86(movemask_ps)(F32(a)));
#else
  return vaddvq_u32(uint32x4_t((a < 0) & I32{1, 2, 4, 8}));
#endif
}
GPC_INLINE u32 bits_greater(I32 a, I32 b) { return sign_bits(a > b); }

// `sign < 0 ? a : b`, and the same for a mask of whole lanes. Compilers do these the long way.
GPC_INLINE I32 blend_by_sign(I32 sign, I32 a, I32 b) {
#if GPC_VECTOR_BYTES == 32
  I32 result;
  asm("vblendvps %3, %2, %1, %0" : "=x"(result) : "x"(b), "xm"(a), "x"(sign));
  return result;
#else
  return sign < 0 ? a : b;
#endif
}
GPC_INLINE I32 blend(I32 mask, I32 a, I32 b) {
  return kVectorBytes == 32 ? blend_by_sign(mask, a, b) : (mask & a) | (~mask & b);
}

// `a`, or zero where `test`, which is not negative, is zero.
template <class V>
GPC_INLINE V unless_zero(V a, V test) {
#if GPC_VECTOR_BYTES == 32
  return V(sizeof(Element<V>) == 2 ? _mm256_sign_epi16(I64(a), I64(test))
                                   : _mm256_sign_epi32(I64(a), I64(test)));
#else
  return a & (test > 0);
#endif
}

template <class V>
GPC_INLINE bool any(V v) {
#if GPC_VECTOR_BYTES == 32
  return !_mm256_testz_si256(I64(v), I64(v));
#else
  return I64(v)[0] | I64(v)[1];
#endif
}

// -magnitude where `sign` is negative. Where `sign` is zero, `magnitude` must be too.
template <class V>
GPC_INLINE V with_sign(V magnitude, V sign) {
#if GPC_VECTOR_BYTES == 32
  return unless_zero(magnitude, sign);  // The instruction does both.
#else
  return sign < 0 ? -magnitude : magnitude;
#endif
}

GPC_INLINE i32 sum_lanes(I32 v) {
  if constexpr (kLanes > 4) v += shuffle(v, v, [](int i) { return (i ^ 4) % kLanes; });
  v += shuffle(v, v, [](int i) { return i ^ 2; });
  return v[0] + v[1];
}

// The product of lanes whose product is below 2^16: one cheap 16-bit multiplication.
GPC_INLINE I32 small_product(I32 a, I32 b) { return I32(U16(a) * U16(b)); }

// table[index(i)] in each lane i. Plain loads beat the gather instruction on most processors.
template <class Index>
GPC_INLINE I32 gather(const u32* table, Index index) {
#if GPC_VECTOR_BYTES == 32
  const auto at = [&](int i) GPC_LAMBDA {
    return _mm256_broadcast_ss(reinterpret_cast<const float*>(table + index(i)));
  };
  const auto pair = [&](int i) GPC_LAMBDA { return _mm256_blend_ps(at(i), at(i + 1), 0xaa); };
  return I32(_mm256_blend_ps(_mm256_blend_ps(pair(0), pair(2), 0xcc),
                             _mm256_blend_ps(pair(4), pair(6), 0xcc), 0xf0));
#else
  return tabulate<I32>([&](int i) { return table[index(i)]; });
#endif
}

#if GPC_VECTOR_BYTES == 32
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
#endif

// Deals consecutive words to the lanes in `set`; other lanes are unspecified. Reads kLanes words.
GPC_INLINE I32 expand_words(const u16* words, u32 set) {
#if GPC_VECTOR_BYTES == 32
  const __m128i order = load_as<__m128i>(kWordShuffles<true>[set].data());
  return I32(_mm256_cvtepu16_epi32(_mm_shuffle_epi8(load_as<__m128i>(words), order)));
#else
  return I32{words[0], words[set & 1], words[0x2110 >> 4 * (set & 3) & 3],
             words[0x32212110 >> 4 * (set & 7) & 3]};
#endif
}

// Writes the low halves of the lanes in `set` so that they end at `end`, and returns their start.
// May overwrite up to kLanes words before `end`.
GPC_INLINE u16* prepend_words(u16* end, I32 v, u32 set) {
#if GPC_VECTOR_BYTES == 32
  const I64 low = I64(v & 0xffff);
  const __m128i words =
      _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
  store(end - kLanes, _mm_shuffle_epi8(words, load_as<__m128i>(kWordShuffles<false>[set].data())));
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
  const U8 bytes = load_spaced(p, 8);
  return I32(shuffle(bytes, bytes,
                     [](int i) { return i / 16 * 20 + i % 16 / 4 * 3 + std::min(i % 4, 2); }));
#else
  return I32(
      U32{load_as<u32>(p), load_as<u32>(p + 3), load_as<u32>(p + 6), load_as<u32>(p + 8) >> 8});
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
