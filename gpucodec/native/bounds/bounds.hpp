// The arithmetic of shared/bounds.hpp, over arrays. `bases` may be null.
#pragma once

#include "common/support.hpp"
#include "shared/bounds.hpp"

namespace gpc {

struct BoundedArray {
  ErrorLattice lattice;
  i64 count, type;
};

void scale_samples(const BoundedArray& array, const void* samples, float* scaled);
void round_samples(const BoundedArray& array, const void* samples, const float* bases, i16* indices,
                   u8* failed);
void restore_samples(const BoundedArray& array, void* samples, const float* bases,
                     const i16* indices);

}  // namespace gpc
