// The headers of this folder hold the arithmetic on which the CPU and the GPU must agree. Both
// compile them: CUDA on scalars, and C++ on vectors, through native/simd/arithmetic.hpp.
//
// This one has the primitive operations on scalars. They define what the vector forms must give.
#pragma once

#if defined(__CUDACC__)
#define GPC_SHARED __device__ __forceinline__
#else
#define GPC_SHARED inline __attribute__((always_inline))
#endif

namespace gpc {

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using i16 = short;
using i32 = int;

// With these very comparisons, NaN and signed zeros come out alike on every device.
template <class T>
GPC_SHARED T smaller(T a, T b) {
  return a < b ? a : b;
}
template <class T>
GPC_SHARED T larger(T a, T b) {
  return a > b ? a : b;
}
template <class T>
GPC_SHARED T clamped(T a, T low, T high) {
  return smaller(larger(a, low), high);
}

template <class T>
GPC_SHARED constexpr T ceil_div(T a, T b) {
  return (a + b - 1) / b;
}
// A side after so many halvings, each of which rounds up.
GPC_SHARED int reduced_size(int size, int levels) { return ((size - 1) >> levels) + 1; }

// The number of bits that `value` takes: 0 for 0.
GPC_SHARED int bit_length(u32 value) {
#if defined(__CUDACC__)
  return 32 - __clz(value);
#else
  return value ? 32 - __builtin_clz(value) : 0;
#endif
}

// Index into a signal of length n that is mirrored about its first and last samples.
GPC_SHARED int mirror(int i, int n) {
  if (u32(i) < u32(n)) return i;
  if (n == 1) return 0;
  i = (i < 0 ? -i : i) % (2 * n - 2);
  return i < n ? i : 2 * n - 2 - i;
}

// Sums and products that wrap, for the values in a damaged file.
GPC_SHARED int wrapping_sum(int a, int b) { return int(u32(a) + u32(b)); }
GPC_SHARED int wrapping_difference(int a, int b) { return int(u32(a) - u32(b)); }
GPC_SHARED int wrapping_product(int a, int b) { return int(u32(a) * u32(b)); }

// 16-bit fixed point, held in an int.
GPC_SHARED int saturated(int a) { return clamped(a, -32768, 32767); }
GPC_SHARED int add_clamped(int a, int b) { return saturated(a + b); }
GPC_SHARED int subtract_clamped(int a, int b) { return saturated(a - b); }
GPC_SHARED int fraction_of(int a, int b) { return (a * b + 16384) >> 15; }  // b is in 1/32768.

GPC_SHARED int mean(int a, int b) { return (a + b + 1) >> 1; }
GPC_SHARED float mean(float a, float b) { return (a + b) * 0.5f; }

}  // namespace gpc
