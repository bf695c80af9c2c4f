// What every kernel needs: types, the share-out of a batch, and sums without atomics.
//
// One launch serves a whole batch. `firsts[i]` is the first thread block of item i, and an item
// that the launch does not concern has no thread blocks.
#pragma once

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long long;
using i16 = short;
using i64 = long long;

constexpr int kThreads = 256;
constexpr int kWarps = kThreads / 32;
constexpr u32 kWholeWarp = 0xffffffffu;

#define GPC_DEVICE __device__ __forceinline__
// Asking for two thread blocks to a multiprocessor allows 128 registers, and so no spills.
#define GPC_KERNEL extern "C" __global__ __launch_bounds__(kThreads, 2) void

GPC_DEVICE int thread() { return int(threadIdx.x); }
GPC_DEVICE int lane() { return thread() % 32; }
GPC_DEVICE int warp() { return thread() / 32; }

// The CPU code uses these same comparisons, so NaN and signed zeros come out alike.
template <class T>
GPC_DEVICE T smaller(T a, T b) {
  return a < b ? a : b;
}
template <class T>
GPC_DEVICE T larger(T a, T b) {
  return a > b ? a : b;
}
template <class T>
GPC_DEVICE T clamped(T a, T low, T high) {
  return smaller(larger(a, low), high);
}

GPC_DEVICE int ceil_div(int a, int b) { return (a + b - 1) / b; }
GPC_DEVICE int reduced_size(int size, int levels) { return ((size - 1) >> levels) + 1; }

// Sums and products that wrap, for the values in a damaged file.
GPC_DEVICE int wrapping_sum(int a, int b) { return int(u32(a) + u32(b)); }
GPC_DEVICE int wrapping_product(int a, int b) { return int(u32(a) * u32(b)); }
GPC_DEVICE int wrapping_difference(int a, int b) { return int(u32(a) - u32(b)); }

// The 16-bit operations of native/simd/fixed_point.hpp.
GPC_DEVICE int saturated(int a) { return clamped(a, -32768, 32767); }
GPC_DEVICE int fraction_of(int a, int b) { return (a * b + 16384) >> 15; }

// Index into a signal of length n that is mirrored about its first and last samples.
GPC_DEVICE int mirror(int i, int n) {
  if (u32(i) < u32(n)) return i;
  if (n == 1) return 0;
  i = abs(i) % (2 * n - 2);
  return i < n ? i : 2 * n - 2 - i;
}

struct Share {
  int item, index;  // Which item, and which of its parts.
};

GPC_DEVICE Share find_share(const int* __restrict__ firsts, int items, int part) {
  int low = 0, high = items;
  while (high - low > 1) {
    const int middle = (low + high) / 2;
    if (firsts[middle] <= part) {
      low = middle;
    } else {
      high = middle;
    }
  }
  return {low, part - firsts[low]};
}

template <class T>
GPC_DEVICE T warp_sum(T value) {
#pragma unroll
  for (int distance = 16; distance > 0; distance /= 2)
    value += __shfl_xor_sync(kWholeWarp, value, distance);
  return value;
}

GPC_DEVICE i64 warp_max(i64 value) {
#pragma unroll
  for (int distance = 16; distance > 0; distance /= 2)
    value = larger(value, __shfl_xor_sync(kWholeWarp, value, distance));
  return value;
}

// Each warp leaves a row of `columns` partial results, for reduce.cu to combine.
GPC_DEVICE void leave_partial(i64* partials, int columns, int column, i64 value) {
  if (lane() == 0) partials[(i64(blockIdx.x) * kWarps + warp()) * columns + column] = value;
}
