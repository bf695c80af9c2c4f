// Samples on a lattice whose points are under twice a bound apart. See basics.hpp.
//
// A sample is restored as centre + (base + k) * step, in float64. `base` is what a lossy codec made
// of the sample, in steps, or 0; and k is a whole number that brings it within the bound.
#pragma once

#include "basics.hpp"

namespace gpc {

// Mirrored by LATTICE in backends/bounds.py. Integers are counted from `origin`.
struct ErrorLattice {
  double centre, step, inverse, low, high;
  double bound;                        // An error must be less than this.
  double reserved_low, reserved_high;  // No sample may be restored to a value between these.
  unsigned long long origin;
};

constexpr double kMostIndex = 32767;

// To nearest, ties to even, below 2^51.
GPC_SHARED double to_whole(double x) { return x + 6755399441055744.0 - 6755399441055744.0; }

template <class T>
struct Bounds {  // Of an integer type.
  static GPC_SHARED double value(const ErrorLattice& l, T x) {
    if constexpr (sizeof(T) < 4) return double(int(x) - int(l.origin));
    return double(static_cast<long long>(static_cast<unsigned long long>(x) - l.origin));
  }
  static GPC_SHARED T sample(const ErrorLattice& l, double v) {
    if constexpr (sizeof(T) < 4) return T(int(to_whole(v)) + int(l.origin));
    return T(static_cast<unsigned long long>(static_cast<long long>(to_whole(v))) + l.origin);
  }
};

template <>
struct Bounds<double> {
  static GPC_SHARED double value(const ErrorLattice&, double x) { return x; }
  static GPC_SHARED double sample(const ErrorLattice&, double v) { return v; }
};

// A GPU flushes subnormal floats as it converts them, so there they go by their bits.
template <>
struct Bounds<float> {
  static GPC_SHARED double value(const ErrorLattice&, float x) {
#if defined(GPC_KERNEL)
    if (const int bits = __float_as_int(x); !(bits & 0x7f800000))
      return (bits & 0x7fffff) * (bits < 0 ? -0x1p-149 : 0x1p-149);
#endif
    return x;
  }
  static GPC_SHARED float sample(const ErrorLattice&, double v) {
#if defined(GPC_KERNEL)
    if (v != 0 && fabs(v) < 0x1p-126)
      return __int_as_float(int(u32(to_whole(fabs(v) * 0x1p149)) | u32(v < 0) << 31));
#endif
    return float(v);
  }
};

template <class T>
GPC_SHARED double in_steps(const ErrorLattice& l, T x) {
  return (Bounds<T>::value(l, x) - l.centre) * l.inverse;
}

// What the lossy codec is given. Adding 1 keeps it from being subnormal.
template <class T>
GPC_SHARED float scaled_sample(const ErrorLattice& l, T x) {
  return float(in_steps(l, x) + 1 - 1);
}

template <class T>
GPC_SHARED T restored_sample(const ErrorLattice& l, double base, double k) {
  return Bounds<T>::sample(l, clamped(l.centre + (base + k) * l.step, l.low, l.high));
}

template <class T>
GPC_SHARED double steps_to(const ErrorLattice& l, T x, double base) {
  return to_whole(clamped(in_steps(l, x) - base, -kMostIndex, kMostIndex));
}

// 1 if the sample fails the bound at k steps, and otherwise 0. A difference that is rounded to less
// than the bound was less before.
template <class T>
GPC_SHARED double failure(const ErrorLattice& l, T x, double base, double k) {
  const double back = Bounds<T>::value(l, restored_sample<T>(l, base, k));
  const double error = back - Bounds<T>::value(l, x);
  const double reserved = back >= l.reserved_low ? (back <= l.reserved_high ? 1.0 : 0.0) : 0.0;
  return larger(error, -error) < l.bound ? reserved : 1.0;
}

// Calls f with a value of the type that has this number. Mirrored by TYPES in backends/bounds.py.
template <class F>
GPC_SHARED void with_bounded_type(int type, F f) {
  switch (type) {
    case 0:
      return f(u8{});
    case 1:
      return f(u16{});
    case 2:
      return f(i16{});
    case 3:
      return f(float{});
    case 4:
      return f(static_cast<signed char>(0));
    case 5:
      return f(u32{});
    case 6:
      return f(i32{});
    case 7:
      return f(0ull);  // Of either sign, since only differences from the origin count.
    default:
      return f(double{});
  }
}

}  // namespace gpc
