// Vectors of the build's native width, and what compilers can do with them unaided.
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

#if defined(__AVX512VBMI2__)
#define GPC_VECTOR_BYTES 64
#define GPC_X86(name) _mm512_##name
#elif defined(__AVX2__)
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
constexpr int kLanes = kVectorBytes / 4;    // Of 32 bits.
constexpr int kWords = kVectorBytes / 2;    // Of 16 bits.
constexpr int kPieces = kVectorBytes / 16;  // Cheap shuffles stay within a piece of 16 bytes.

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
  return tabulate<V>([](int i) GPC_LAMBDA { return i; });
}

// As tabulate, worked out while compiling.
template <class V, class F>
GPC_INLINE V constant(F) {
  static constexpr auto kValues = [] {
    std::array<Element<V>, kCount<V>> values{};
    for (int i = 0; i < kCount<V>; ++i) values[size_t(i)] = Element<V>(F{}(i));
    return values;
  }();
  return load_as<V>(kValues.data());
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

// Lanes from the low or high half of each 16 bytes of a and b, in turn.
template <int Half, class V>
GPC_INLINE V unpack(V a, V b) {
  constexpr int kGroup = 16 / sizeof(Element<V>);
  return shuffle(a, b, [](int i) {
    return i / kGroup * kGroup + Half * kGroup / 2 + i % kGroup / 2 + i % 2 * kCount<V>;
  });
}

// The 16-bit lanes of each piece: the even ones, and then the odd ones.
GPC_INLINE I64 sort_by_parity(U8 v) {
  return I64(
      shuffle(v, v, [](int i) { return i / 16 * 16 + i % 8 / 2 * 4 + i / 8 % 2 * 2 + i % 2; }));
}

}  // namespace gpc
