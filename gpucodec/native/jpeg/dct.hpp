// JPEG's accurate integer DCT, on one 8 x 8 block in each 16 bytes of a vector.
// shared/jpeg.hpp defines it. The symmetry of its matrix halves the products.
#pragma once

#include "shared/jpeg.hpp"
#include "simd/vector.hpp"

namespace gpc {

using Block = std::array<I16, 8>;

// The left half of T.
inline constexpr auto kDct = [] {
  std::array<std::array<i16, 4>, 8> half{};
  for (int i = 0; i < 32; ++i) half[size_t(i / 4)][size_t(i % 4)] = i16(dct(i / 4, i % 4));
  return half;
}();

GPC_INLINE I32 weigh(I16 pairs, i16 first, i16 second) {
  return dot_pairs(pairs, I16(splat<u32>(u16(first) | u32(u16(second)) << 16)));
}

GPC_INLINE Block transpose(const Block& rows) {
  I32 pairs[8];
  I64 quads[8];
  Block out;
#pragma GCC unroll 4
  for (size_t i = 0; i < 4; ++i) {
    pairs[i] = I32(unpack<0>(rows[2 * i], rows[2 * i + 1]));
    pairs[i + 4] = I32(unpack<1>(rows[2 * i], rows[2 * i + 1]));
  }
#pragma GCC unroll 4
  for (size_t i = 0; i < 4; ++i) {
    quads[i / 2 * 4 + i % 2] = I64(unpack<0>(pairs[2 * i], pairs[2 * i + 1]));
    quads[i / 2 * 4 + i % 2 + 2] = I64(unpack<1>(pairs[2 * i], pairs[2 * i + 1]));
  }
#pragma GCC unroll 4
  for (size_t i = 0; i < 4; ++i) {
    out[2 * i] = I16(unpack<0>(quads[2 * i], quads[2 * i + 1]));
    out[2 * i + 1] = I16(unpack<1>(quads[2 * i], quads[2 * i + 1]));
  }
  return out;
}

// r(T * X, Shift)
template <int Shift>
GPC_INLINE Block forward_pass(const Block& x) {
  const I16 s0 = x[0] + x[7], s1 = x[1] + x[6], s2 = x[2] + x[5], s3 = x[3] + x[4];
  const I16 d0 = x[0] - x[7], d1 = x[1] - x[6], d2 = x[2] - x[5], d3 = x[3] - x[4];
  Block y;
#pragma GCC unroll 8
  for (size_t u = 0; u < 8; ++u) {
    const auto half = [&]<int Half>() GPC_LAMBDA {
      const auto& t = kDct[u];
      const I32 sum =
          u % 2 ? weigh(unpack<Half>(d0, d1), t[0], t[1]) + weigh(unpack<Half>(d2, d3), t[2], t[3])
          : u % 4 ? weigh(unpack<Half>(s0 - s3, s1 - s2), t[0], t[1])
                  : weigh(unpack<Half>(s0 + s3, s1 + s2), t[0], t[1]);
      return (sum + (1 << (Shift - 1))) >> Shift;
    };
    y[u] = pack_clamped(half.template operator()<0>(), half.template operator()<1>());
  }
  return y;
}

// r(T' * Y, Shift), clamped to 16 bits.
template <int Shift>
GPC_INLINE Block inverse_pass(const Block& y) {
  Block x;
#pragma GCC unroll 4
  for (size_t i = 0; i < 4; ++i) {
    const auto half = [&]<int Half>() GPC_LAMBDA {
      const auto term = [&](size_t a, size_t b, size_t column) GPC_LAMBDA {
        return weigh(unpack<Half>(y[a], y[b]), kDct[a][column], kDct[b][column]);
      };
      const size_t outer = std::min(i, 3 - i);
      const I32 base = term(0, 4, outer) + (1 << (Shift - 1));
      const I32 even = i == outer ? base + term(2, 6, outer) : base - term(2, 6, outer);
      const I32 odd = term(1, 3, i) + term(5, 7, i);
      return std::array{(even + odd) >> Shift, (even - odd) >> Shift};
    };
    const auto low = half.template operator()<0>(), high = half.template operator()<1>();
    x[i] = pack_clamped(low[0], high[0]);
    x[7 - i] = pack_clamped(low[1], high[1]);
  }
  return x;
}

GPC_INLINE Block forward_dct(const Block& x) {
  return forward_pass<kForwardShift>(transpose(forward_pass<kFirstShift>(transpose(x))));
}
GPC_INLINE Block inverse_dct(const Block& y) {
  return transpose(inverse_pass<kInverseShift>(transpose(inverse_pass<kFirstShift>(y))));
}

// The same eight values for every block.
GPC_INLINE I16 load_for_each_block(const void* row) { return I16(load_spaced(row, 0)); }

}  // namespace gpc
