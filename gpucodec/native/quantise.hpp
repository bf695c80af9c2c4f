// Quantises one 32 x 4 block of a detail band. Reads one coefficient beyond it on every side.
//
// With t = |c| / step and `busy` the 1-2-1 weighted sum of min(t, cap) over the 3 x 3 around c,
//   |q| = trunc(t + min(base + slope * busy, most)):
// a lone coefficient costs many bits, so it must be larger to survive. Each survivor adds
// trunc(16 * (min(t, cap) - worth_offset)) to the block's worth, and a block worth less than
// least_worth is dropped.
#pragma once

#include "simd.hpp"
#include "wavelet.hpp"

namespace gpc {

class BlockQuantiser {
 public:
  // The rows of the block, with the one above first and the one below last.
  using Source = std::array<const float*, kBlockHeight + 2>;
  static constexpr int kVectors = kBlockWidth / kLanes;
  using Block = I32[kBlockHeight][kVectors];

  BlockQuantiser(const Rounding& rounding, float step)
      : rounding_(rounding), inverse_(1 / step), cap_(rounding.cap * step),
        slope_(rounding.slope * inverse_), worth_offset_(rounding.worth_offset * step) {}

  // Returns false, leaving `out` undefined, if the block is all zeros.
  GPC_INLINE bool quantise(const Source& rows, int x, Block& out) const {
    I32 largest{};
    for (int y = 1; y <= kBlockHeight; ++y) {
      for (int i = 0; i < kVectors; ++i) {
        largest = vmax(largest, I32(vabs(load(rows[y] + x + i * kLanes))));
      }
    }
    if (!bits_greater(truncate(F32(largest) * inverse_ + rounding_.most), I32{})) return false;

    I32 worth{};
    for (int i = 0; i < kVectors; ++i, x += kLanes) {
      const auto capped = [&](const float* p) GPC_LAMBDA { return vmin(vabs(load(p)), splat(cap_)); };
      const auto across = [&](int y) GPC_LAMBDA {
        const F32 centre = capped(rows[y] + x);
        return (capped(rows[y] + x - 1) + capped(rows[y] + x + 1)) + (centre + centre);
      };
      F32 above = across(0), middle = across(1);
#pragma GCC unroll 4
      for (int y = 0; y < kBlockHeight; ++y) {
        const F32 below = across(y + 2), busy = (above + below) + (middle + middle);
        const F32 c = load(rows[y + 1] + x);
        const F32 lift = vmin(rounding_.base + slope_ * busy, splat(rounding_.most));
        const F32 magnitude = vabs(c) * inverse_ + lift;
        const I32 q = truncate(F32(I32(magnitude) | (I32(c) & INT32_MIN)));
        const I32 gain = truncate((capped(rows[y + 1] + x) - worth_offset_) * (16 * inverse_));
        worth += q != 0 ? gain : 0;
        out[y][i] = q;
        above = std::exchange(middle, below);
      }
    }
    return float(sum_lanes(worth)) >= rounding_.least_worth;
  }

  // The block's squared error, in (step / 64)^2. Errors are below 2^7 steps, so the sum fits.
  GPC_INLINE u32 error(const Source& rows, int x) const {
    Block block;
    const bool kept = quantise(rows, x, block);
    I32 sum{};
    for (int y = 0; y < kBlockHeight; ++y) {
      for (int i = 0; i < kVectors; ++i) {
        F32 e = load(rows[y + 1] + x + i * kLanes) * inverse_;
        if (kept) e -= to_float(block[y][i]);
        sum += nearest(e * e * 4096.0f);
      }
    }
    return u32(sum_lanes(sum));
  }

 private:
  Rounding rounding_;
  float inverse_, cap_, slope_, worth_offset_;
};

}  // namespace gpc
