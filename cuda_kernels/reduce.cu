// Combines partial results. They are integers, so their order does not matter.
#include "common.cuh"

// One thread block for each item and column: the sum or maximum of the item's rows of `partials`.
// Item i has the rows from firsts[i] * rows_each to firsts[i + 1] * rows_each.
GPC_KERNEL reduce(const int* firsts, int rows_each, int columns, int maximum, const i64* partials,
                  i64* results) {
  __shared__ i64 of_warp[kWarps];
  const int item = int(blockIdx.x) / columns, column = int(blockIdx.x) % columns;
  const auto combine = [&](i64 a, i64 b) { return maximum ? larger(a, b) : i64(u64(a) + u64(b)); };
  i64 total = maximum ? -(i64(1) << 62) : 0;
  for (i64 row = i64(firsts[item]) * rows_each + thread(); row < i64(firsts[item + 1]) * rows_each;
       row += kThreads) {
    total = combine(total, partials[row * columns + column]);
  }
  total = maximum ? warp_max(total) : i64(warp_sum(u64(total)));
  if (lane() == 0) of_warp[warp()] = total;
  __syncthreads();
  if (thread() > 0) return;
  for (int i = 1; i < kWarps; ++i) total = combine(total, of_warp[i]);
  results[blockIdx.x] = total;
}

// One thread block for each of two columns. Replaces `rows` counts by their running sums, with the
// total in one more row, and copies the rows that `wanted` lists to `picked`.
GPC_KERNEL running_sums(i64* counts, int rows, const int* wanted, int wanted_count, i64* picked) {
  __shared__ i64 of_warp[kWarps];
  i64* column = counts + blockIdx.x;
  i64 carried = 0;
  for (i64 row = thread(); row - thread() <= rows; row += kThreads) {
    const i64 own = row < rows ? column[2 * row] : 0;
    i64 sum = own;
#pragma unroll
    for (int distance = 1; distance < 32; distance *= 2) {
      const i64 earlier = __shfl_up_sync(kWholeWarp, sum, distance);
      if (lane() >= distance) sum += earlier;
    }
    if (lane() == 31) of_warp[warp()] = sum;
    __syncthreads();
    for (int i = 0; i < kWarps; ++i) {
      if (i == warp() && row <= rows) column[2 * row] = carried + sum - own;
      carried += of_warp[i];
    }
    __syncthreads();
  }
  for (int i = thread(); i < wanted_count; i += kThreads)
    picked[2 * i + blockIdx.x] = column[2 * i64(wanted[i])];
}
