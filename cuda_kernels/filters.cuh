// The three arithmetics of the wavelet codecs on the device: each one's sample type in registers,
// and its colour transform.
#pragma once

#include "bands.cuh"
#include "shared/colour.hpp"
#include "shared/lifting.hpp"

// One group's colour transform.
struct Colour {
  const float* matrix;
  int count;
  float centre, low, high;

  GPC_DEVICE Colour(const Image& image, int first_channel)
      : matrix(image.matrices + first_channel * kGroup),
        count(smaller(kGroup, image.picture.channels - first_channel)),
        centre(image.centre),
        low(image.low),
        high(image.high) {}
};

struct FloatFilter : Cdf97 {
  using Sample = float;

  static GPC_DEVICE float mix(const Colour& colour, int c, const float (&v)[kGroup], float centre) {
    float sum = colour.matrix[c * kGroup] * (v[0] - centre);
#pragma unroll
    for (int j = 1; j < kGroup; ++j) {
      if (j < colour.count) sum += colour.matrix[c * kGroup + j] * (v[j] - centre);
    }
    return sum;
  }
  static GPC_DEVICE float from_pixel(const Colour& colour, int c, const float (&v)[kGroup]) {
    return mix(colour, c, v, colour.centre);
  }
  static GPC_DEVICE float to_pixel(const Colour& colour, int c, const float (&v)[kGroup]) {
    return clamped(mix(colour, c, v, 0) + colour.centre, colour.low, colour.high);
  }
};

struct FixedFilter : Fixed97 {
  using Sample = int;

  static GPC_DEVICE int mix(const Colour& colour, int c, const int (&v)[kGroup]) {
    int sum = 0;
#pragma unroll
    for (int j = 0; j < kGroup; ++j) {
      if (j < colour.count)
        sum = add_clamped(sum, fraction_of(v[j], int(colour.matrix[c * kGroup + j])));
    }
    return sum;
  }
  static GPC_DEVICE int from_pixel(const Colour& colour, int c, const float (&v)[kGroup]) {
    const int scaled[kGroup] = {to_fixed_point(int(v[0])), to_fixed_point(int(v[1])),
                                to_fixed_point(int(v[2])), to_fixed_point(int(v[3]))};
    return mix(colour, c, scaled);
  }
  static GPC_DEVICE float to_pixel(const Colour& colour, int c, const int (&v)[kGroup]) {
    return float(clamped(from_fixed_point(mix(colour, c, v)), 0, 255));
  }
};

struct ReversibleFilter : Reversible53 {
  using Sample = int;

  static GPC_DEVICE int pick(int c, int v0, int v1, int v2, int v3) {
    return c == 0 ? v0 : c == 1 ? v1 : c == 2 ? v2 : v3;
  }

  static GPC_DEVICE int from_pixel(const Colour& colour, int c, const float (&pixel)[kGroup]) {
    const int centre = int(colour.centre);
    int v0 = int(pixel[0]) - centre, v1 = int(pixel[1]) - centre, v2 = int(pixel[2]) - centre;
    if (colour.count >= 3 && colour.matrix[0] != 0)
      decorrelate(int(colour.matrix[1]), int(colour.matrix[2]), v0, v1, v2);
    return pick(c, v0, v1, v2, int(pixel[3]) - centre);
  }
  static GPC_DEVICE float to_pixel(const Colour& colour, int c, const int (&v)[kGroup]) {
    int v0 = v[0], v1 = v[1], v2 = v[2];
    if (colour.count >= 3 && colour.matrix[0] != 0)
      recorrelate(int(colour.matrix[1]), int(colour.matrix[2]), v0, v1, v2);
    const int value = wrapping_sum(pick(c, v0, v1, v2, v[3]), int(colour.centre));
    return float(clamped(value, int(colour.low), int(colour.high)));
  }
};
