// One pool of threads for all native work.
#pragma once

#include <functional>

#include "common/support.hpp"

namespace gpc {

// Calls work(i) for each i below `count`, on up to `threads` threads, and throws the error of the
// least i. The caller works too, so calls may nest without waiting for a free thread.
void parallel_for(size_t count, int threads, const std::function<void(size_t)>& work);

// How many of a batch's threads an item gets for itself, by its part of the samples.
inline int share_of(int threads, size_t samples, size_t total) {
  return std::max(1, int(double(threads) * double(samples) / double(total) + 0.5));
}

}  // namespace gpc
