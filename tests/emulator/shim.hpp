// Lets a C++ compiler build an unmodified .cu file. runtime.cpp runs its threads as fibers.
#pragma once

#include <cmath>
#include <cstdlib>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static __attribute__((section("emulated_shared")))

using std::abs;

struct Index {
  unsigned x;
};
extern Index threadIdx, blockIdx;

using std::fabs, std::sqrt;  // CUDA has them for floats too.

void __syncthreads();
// Waits for the whole warp, and returns what each of its lanes gave.
const unsigned long long* exchange_in_warp(unsigned mask, unsigned long long value);
int run_grid(void (*body)(void**), void** arguments, int blocks, int threads, bool reverse,
             char* shared, char* shared_end);

inline void __syncwarp() { exchange_in_warp(~0u, 0); }
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int distance) {
  return T(exchange_in_warp(mask, value)[(threadIdx.x ^ distance) % 32]);
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, int distance) {
  const int lane = threadIdx.x % 32;
  return T(exchange_in_warp(mask, value)[lane < distance ? lane : lane - distance]);
}
inline unsigned __ballot_sync(unsigned mask, int predicate) {
  const unsigned long long* votes = exchange_in_warp(mask, predicate != 0);
  unsigned set = 0;
  for (int lane = 0; lane < 32; ++lane) set |= unsigned(votes[lane]) << lane;
  return set;
}
inline int __any_sync(unsigned mask, int predicate) { return __ballot_sync(mask, predicate) != 0; }
inline int __popc(unsigned v) { return __builtin_popcount(v); }
inline int __clz(int v) { return v ? __builtin_clz(v) : 32; }
inline int __float2int_rn(float v) { return int(rintf(v)); }
inline int __float_as_int(float v) { return __builtin_bit_cast(int, v); }
inline float __int_as_float(int v) { return __builtin_bit_cast(float, v); }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return unsigned(((unsigned long long)high << 32 | low) >> (shift & 31));
}

extern char __start_emulated_shared[] __attribute__((weak, visibility("hidden")));
extern char __stop_emulated_shared[] __attribute__((weak, visibility("hidden")));

// Each parameter's kind and width, such as "p8 i4".
template <class... Parameters>
const char* signature(void (*)(Parameters...)) {
  static const std::string text = (((std::is_pointer_v<Parameters>    ? "p"
                                     : std::is_integral_v<Parameters> ? "i"
                                                                      : "f") +
                                    std::to_string(sizeof(Parameters)) + " ") +
                                   ...);
  return text.c_str();
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
  [&]<size_t... I>(std::index_sequence<I...>) {
    kernel(*static_cast<Parameters*>(arguments[I])...);
  }(std::index_sequence_for<Parameters...>());
}

#define EXPORT(kernel)                                                                      \
  extern "C" const char* signature_##kernel() { return signature(kernel); }                 \
  extern "C" int launch_##kernel(void** arguments, int blocks, int threads, bool reverse) { \
    return run_grid([](void** a) { call(kernel, a); }, arguments, blocks, threads, reverse, \
                    __start_emulated_shared, __stop_emulated_shared);                       \
  }
