// What every kernel needs: types, the share-out of a batch, and sums without atomics.
//
// One launch serves a whole batch. `firsts[i]` is the first thread block of item i, and an item
// that the launch does not concern has no thread blocks.
#pragma once

#include "shared/basics.hpp"

using namespace gpc;
using u64 = unsigned long long;
using i64 = long long;

constexpr int kThreads = 256;
constexpr int kWarps = kThreads / 32;
constexpr u32 kWholeWarp = 0xffffffffu;

#define GPC_DEVICE __device__ __forceinline__
// Four thread blocks to a multiprocessor are half of sm_80's threads, and allow 64 registers.
#define GPC_KERNEL extern "C" __global__ __launch_bounds__(kThreads, 4) void

GPC_DEVICE int thread() { return int(threadIdx.x); }
GPC_DEVICE int lane() { return thread() % 32; }
GPC_DEVICE int warp() { return thread() / 32; }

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
