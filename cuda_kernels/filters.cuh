// The three arithmetics of the wavelet codecs: each one's lifting steps and colour transform.
// They repeat native/wavelet/lifting.hpp and native/wavelet/pixels.cpp operation for operation.
#pragma once

#include "bands.cuh"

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

struct Cdf97 {
  using Sample = float;
  using Stored = float;
  static constexpr int kSteps = 4;

  template <bool Inverse>
  static GPC_DEVICE float lift(int step, float centre, float a, float b) {
    const float weight = step == 0   ? -1.586134342f
                         : step == 1 ? -0.052980118f
                         : step == 2 ? 0.882911076f
                                     : 0.443506852f;
    return Inverse ? centre - weight * (a + b) : centre + weight * (a + b);
  }
  static GPC_DEVICE float shrink(float low) { return low; }
  static GPC_DEVICE float grow(float low) { return low; }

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

struct Fixed97 {
  using Sample = int;
  using Stored = i16;
  static constexpr int kSteps = 4;

  template <bool Inverse>
  static GPC_DEVICE int lift(int step, int centre, int a, int b) {
    const int sum = saturated(a + b);
    const int change = step == 0 ? saturated(fraction_of(sum, -19206) - sum)
                                 : fraction_of(sum, step == 1   ? -1736
                                                    : step == 2 ? 28931
                                                                : 14533);
    return saturated(Inverse ? centre - change : centre + change);
  }
  static GPC_DEVICE int shrink(int low) { return fraction_of(low, 21653); }
  static GPC_DEVICE int grow(int low) { return saturated(low + fraction_of(low, 16821)); }

  static GPC_DEVICE int mix(const Colour& colour, int c, const int (&v)[kGroup]) {
    int sum = 0;
#pragma unroll
    for (int j = 0; j < kGroup; ++j) {
      if (j < colour.count)
        sum = saturated(sum + fraction_of(v[j], int(colour.matrix[c * kGroup + j])));
    }
    return sum;
  }
  static GPC_DEVICE int from_pixel(const Colour& colour, int c, const float (&v)[kGroup]) {
    const int scaled[kGroup] = {(int(v[0]) - 128) * 256, (int(v[1]) - 128) * 256,
                                (int(v[2]) - 128) * 256, (int(v[3]) - 128) * 256};
    return mix(colour, c, scaled);
  }
  static GPC_DEVICE float to_pixel(const Colour& colour, int c, const int (&v)[kGroup]) {
    return float(clamped(fraction_of(mix(colour, c, v), 2048) + 128, 0, 255));
  }
};

struct Reversible53 {
  using Sample = int;
  using Stored = int;
  static constexpr int kSteps = 2;

  template <bool Inverse>
  static GPC_DEVICE int lift(int step, int centre, int a, int b) {
    const int sum = wrapping_sum(a, b),
              change = step == 0 ? -(sum >> 1) : wrapping_sum(sum, 2) >> 2;
    return Inverse ? wrapping_difference(centre, change) : wrapping_sum(centre, change);
  }
  static GPC_DEVICE int shrink(int low) { return low; }
  static GPC_DEVICE int grow(int low) { return low; }

  static GPC_DEVICE int sixteenths(float weight, int v) {
    return wrapping_sum(wrapping_product(int(weight), v), 8) >> 4;
  }
  static GPC_DEVICE int pick(int c, int v0, int v1, int v2, int v3) {
    return c == 0 ? v0 : c == 1 ? v1 : c == 2 ? v2 : v3;
  }

  static GPC_DEVICE int from_pixel(const Colour& colour, int c, const float (&pixel)[kGroup]) {
    const int centre = int(colour.centre), r = int(pixel[0]) - centre, g = int(pixel[1]) - centre,
              b = int(pixel[2]) - centre;
    const int fourth = int(pixel[3]) - centre;
    if (colour.count < 3 || colour.matrix[0] == 0) return pick(c, r, g, b, fourth);
    return pick(c, g + sixteenths(colour.matrix[1], r + b - 2 * g), r - g,
                b - g - sixteenths(colour.matrix[2], r - g), fourth);
  }
  static GPC_DEVICE float to_pixel(const Colour& colour, int c, const int (&v)[kGroup]) {
    int value = pick(c, v[0], v[1], v[2], v[3]);
    if (colour.count >= 3 && colour.matrix[0] != 0) {
      const int red = v[1], blue = wrapping_sum(v[2], sixteenths(colour.matrix[2], red));
      const int green =
          wrapping_difference(v[0], sixteenths(colour.matrix[1], wrapping_sum(red, blue)));
      value = pick(c, wrapping_sum(red, green), green, wrapping_sum(blue, green), v[3]);
    }
    return float(
        clamped(wrapping_sum(value, int(colour.centre)), int(colour.low), int(colour.high)));
  }
};

GPC_DEVICE int whole_step(float step) { return int(clamped(step + 0.5f, 1.0f, 16000.0f)); }
