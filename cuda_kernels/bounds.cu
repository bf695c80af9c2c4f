// The arithmetic of shared/bounds.hpp, a thread for each sample. `bases` may be null.
#include "common.cuh"
#include "shared/bounds.hpp"

struct BoundedArray {
  ErrorLattice lattice;
  i64 count, type;
};

// Calls use(the samples in their type, this thread's index), if it has one.
template <class Use>
GPC_DEVICE void for_sample(const BoundedArray* array, void* samples, Use use) {
  const i64 i = i64(blockIdx.x) * kThreads + thread();
  if (i >= array->count) return;
  with_bounded_type(int(array->type),
                    [&](auto x) { use(static_cast<decltype(x)*>(samples)[i], i); });
}

GPC_KERNEL scale_samples(const BoundedArray* array, void* samples, float* scaled) {
  for_sample(array, samples, [&](auto x, i64 i) { scaled[i] = scaled_sample(array->lattice, x); });
}

GPC_KERNEL round_samples(const BoundedArray* array, void* samples, const float* bases, i16* indices,
                         u8* failed) {
  for_sample(array, samples, [&](auto x, i64 i) {
    const double base = bases ? Bounds<float>::value({}, bases[i]) : 0;
    const double k = steps_to(array->lattice, x, base);
    indices[i] = i16(int(k)), failed[i] = u8(int(failure(array->lattice, x, base, k)));
  });
}

template <class T>
GPC_DEVICE void restore(const ErrorLattice& lattice, double base, int k, T& x) {
  x = restored_sample<T>(lattice, base, k);
}

GPC_KERNEL restore_samples(const BoundedArray* array, void* samples, const float* bases,
                           const i16* indices) {
  for_sample(array, samples, [&](auto& x, i64 i) {
    restore(array->lattice, bases ? Bounds<float>::value({}, bases[i]) : 0, indices[i], x);
  });
}
