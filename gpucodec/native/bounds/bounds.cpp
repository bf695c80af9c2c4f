// The compiler vectorises these loops, as they work on copies that nothing can overwrite.
#include "bounds/bounds.hpp"

namespace gpc {
namespace {

// Calls run(a value of the samples' type, base), where base(i) is 0 or from `bases`.
template <class Run>
void with_types(const BoundedArray& array, const float* bases, Run run) {
  with_bounded_type(int(array.type), [&](auto x) {
    bases ? run(x, [bases](i64 i) { return double(bases[i]); }) : run(x, [](i64) { return 0.0; });
  });
}

}  // namespace

void scale_samples(const BoundedArray& array, const void* samples, float* scaled) {
  with_bounded_type(int(array.type), [&]<class T>(T) {
    const auto [lattice, count, type] = array;
    const T* __restrict in = static_cast<const T*>(samples);
    float* __restrict out = scaled;
    for (i64 i = 0; i < count; ++i) out[i] = scaled_sample(lattice, in[i]);
  });
}

void round_samples(const BoundedArray& array, const void* samples, const float* bases, i16* indices,
                   u8* failed) {
  with_types(array, bases, [&]<class T>(T, auto base) {
    const auto [lattice, count, type] = array;
    // Arrays of one width keep the long loop to few vectors at a time.
    constexpr i64 kRun = 512;
    for (i64 start = 0; start < count; start += kRun) {
      const T* in = static_cast<const T*>(samples) + start;
      const i64 size = std::min(kRun, count - start);
      double steps[kRun], fails[kRun];
      for (i64 i = 0; i < size; ++i) {
        steps[i] = steps_to(lattice, in[i], base(start + i));
        fails[i] = failure(lattice, in[i], base(start + i), steps[i]);
      }
      for (i64 i = 0; i < size; ++i) indices[start + i] = i16(int(steps[i]));
      for (i64 i = 0; i < size; ++i) failed[start + i] = u8(int(fails[i]));
    }
  });
}

void restore_samples(const BoundedArray& array, void* samples, const float* bases,
                     const i16* indices) {
  with_types(array, bases, [&]<class T>(T, auto base) {
    const auto [lattice, count, type] = array;
    const i16* __restrict in = indices;
    T* __restrict out = static_cast<T*>(samples);
    for (i64 i = 0; i < count; ++i) out[i] = restored_sample<T>(lattice, base(i), in[i]);
  });
}

}  // namespace gpc
