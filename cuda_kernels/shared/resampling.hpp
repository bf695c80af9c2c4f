// The arithmetic of resizing, which is Pillow's. See basics.hpp.
#pragma once

#include "basics.hpp"

namespace gpc {

// Those of SampleType, and then doubles, which stand in for any other.
enum ResampledType { kResampledU8, kResampledU16, kResampledI16, kResampledF32, kResampledF64 };

// Eight-bit samples take whole weights, which add up to about 2^22. Others take doubles.
constexpr int kWeightBits = 22;
GPC_SHARED int whole_weight(double weight) { return int(0.5 + weight * (1 << kWeightBits)); }
GPC_SHARED int weighed_level(int sum) {
  return smaller((sum + (1 << (kWeightBits - 1))) >> kWeightBits, 255);
}

// Halves round away from zero.
GPC_SHARED int nearest_whole(double sum) { return int(sum + (sum < 0 ? -0.5 : 0.5)); }

// ITU-R 601 in 16 bits. Whole samples are rounded by adding a half and flooring.
GPC_SHARED double luma_of(double red, double green, double blue) {
  return (red * 19595 + green * 38470 + blue * 7471) / 65536;
}
GPC_SHARED int whole_luma(int red, int green, int blue) {
  return int((red * 19595ll + green * 38470ll + blue * 7471ll + 32768) >> 16);
}

}  // namespace gpc
