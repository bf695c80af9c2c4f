// Fixed-point quantisation with a step for each layer. shared/quantisation.hpp explains the
// rounding.
#include "stack/quantise.hpp"

#include "stack/wavelet.hpp"

namespace gpc {
namespace {

// Each layer's step for one band.
I16 steps_of(std::span<const Layer> layers, int index, float factor = 1) {
  I16 steps = splat<i16>(1);
  for (size_t i = 0; i < layers.size(); ++i)
    steps[i] = i16(whole_step(layers[i].transform->steps[size_t(index)] * factor));
  return steps;
}

// Calls f(rows, columns, each layer's entry) for each cell of a band, if that is graded.
template <class F>
bool for_cells(const Band& band, int index, std::span<const Layer> layers, F f) {
  const int level = band.rule.level;
  if (!layers[0].transform->grades_of(index, level)) return false;
  const int side = kCellSide >> level;
  for (int y = 0; y * side < band.height; ++y) {
    for (int x = 0; x * side < band.width; ++x) {
      I16 entries{};
      for (size_t i = 0; i < layers.size(); ++i) {
        const Transform& own = *layers[i].transform;
        entries[i] = i16(own.grades_of(index, level)[own.map->row(y)[x]]);
      }
      f(RowRange{y * side, std::min((y + 1) * side, band.height)},
        RowRange{x * side, std::min((x + 1) * side, band.width)}, entries);
    }
  }
  return true;
}

class LayerQuantiser {
 public:
  using Block = I16[kBlockHeight][kBlockWidth];

  LayerQuantiser(std::span<const Layer> layers, int index, float factor = 1)
      : step_(steps_of(layers, index, factor)) {
    for (size_t i = 0; i < layers.size(); ++i) {
      const Thresholds<i16> own = thresholds(layers[i].transform->rounding, int(step_[i]));
      limits_.base[i] = own.base, limits_.slope[i] = own.slope, limits_.most[i] = own.most;
      limits_.cap[i] = own.cap, limits_.gain_offset[i] = own.gain_offset;
      limits_.half[i] = own.half, skip_[i] = i16(own.skip);
      const Reciprocal reciprocal(step_[i]);
      reciprocal_[i] = i16(reciprocal.value), shrink_[i] = i16(65536 >> reciprocal.shift);
    }
    is_one_ = step_ == 1;
  }

  GPC_INLINE I16 round(I16 c) const { return with_offset(c, limits_.half); }

  // Returns a mask of the layers that keep the block.
  I16 quantise(Plane in, RowRange rows, RowRange columns, Block& out) const {
    const auto capped = [&](I16 c) GPC_LAMBDA { return smaller(vabs(c), limits_.cap); };
    I16 across[kBlockHeight + 2][kBlockWidth], gain{};
    for (int y = rows.begin - 1; y <= rows.end; ++y) {
      I16 before = capped(in[y][columns.begin - 1]), centre = capped(in[y][columns.begin]);
      for (int x = columns.begin; x < columns.end; ++x) {
        const I16 after = capped(in[y][x + 1]);
        across[y - rows.begin + 1][x - columns.begin] = smoothed(before, centre, after);
        before = std::exchange(centre, after);
      }
    }
    for_values({0, rows.end - rows.begin}, {0, columns.end - columns.begin}, [&](int y, int x) {
      const I16 c = in[rows.begin + y][columns.begin + x];
      const I16 activity = smoothed(across[y][x], across[y + 1][x], across[y + 2][x]);
      const I16 q = out[y][x] = with_offset(c, rounding_offset(limits_, activity));
      gain = add_clamped(gain, q == 0 ? I16{} : gain_of(limits_, capped(c)));
    });
    return gain > skip_;
  }

  I16 step() const { return step_; }

 private:
  // No instruction shifts 16-bit lanes by different counts, so a second product does.
  GPC_INLINE I16 with_offset(I16 c, I16 offset) const {
    const I16 a = add_clamped(vabs(c), offset);
    const I16 quotient = high_product(high_product(a + a, reciprocal_), shrink_);
    return with_sign(quotient | (a & is_one_), c);
  }

  I16 step_, is_one_, reciprocal_{}, shrink_{}, skip_{};
  Thresholds<I16> limits_{};
};

bool is_low(const Band& band) { return band.rule.predictor != kNoPredictor; }

}  // namespace

Stack quantise_stack(Stack coefficients, std::span<const Layer> layers) {
  Stack stack(coefficients.layout(), layers.size());
  for (int index = 0; index < stack.count(); ++index) {
    const LayerQuantiser quantiser(layers, index);
    const Plane in = coefficients.plane<I16>(index), out = stack.plane<I16>(index);
    for_cells(stack[index], index, layers, [&](RowRange rows, RowRange columns, I16 gains) {
      for_values(rows, columns, [&](int y, int x) { in[y][x] = fraction_of(in[y][x], gains); });
    });
    for_blocks(stack[index], [&](RowRange rows, RowRange columns) {
      if (is_low(stack[index]))
        return for_values(rows, columns,
                          [&](int y, int x) { out[y][x] = quantiser.round(in[y][x]); });
      LayerQuantiser::Block block;
      const I16 kept = quantiser.quantise(in, rows, columns, block);
      stack.flags(stack[index], rows.begin, columns.begin) =
          bits_nonzero(kept) & ((1u << layers.size()) - 1);
      for_values(rows, columns, [&](int y, int x) {
        out[y][x] = block[y - rows.begin][x - columns.begin] & kept;
      });
    });
    if (is_low(stack[index])) stack.update_flags(index);
  }
  return stack;
}

std::vector<u64> probe_stack(const Stack& coefficients, std::span<const Layer> layers,
                             float factor) {
  const DeviceFloatMode mode;
  std::vector<u64> errors(layers.size());
  const auto by_parity = [](I16 v) {
    return std::array{to_float(I32(v) << 16 >> 16), to_float(I32(v) >> 16)};
  };
  for (int index = 0; index < coefficients.count(); ++index) {
    if (is_low(coefficients[index])) continue;
    const LayerQuantiser quantiser(layers, index, factor);
    const auto steps = by_parity(quantiser.step());
    const F32 inverses[2] = {1 / steps[0], 1 / steps[1]};
    const Plane in = coefficients.plane<I16>(index);
    for_blocks(coefficients[index], [&](RowRange rows, RowRange columns) {
      LayerQuantiser::Block block;
      const I16 kept_step = quantiser.quantise(in, rows, columns, block) & quantiser.step();
      I32 sums[2] = {};
      for_values(rows, columns, [&](int y, int x) {
        const auto left =
            by_parity(in[y][x] - block[y - rows.begin][x - columns.begin] * kept_step);
        for (size_t parity = 0; parity < 2; ++parity) {
          const F32 e = left[parity] * inverses[parity];
          sums[parity] += nearest(e * e * kErrorUnits);
        }
      });
      for (size_t i = 0; i < errors.size(); ++i) errors[i] += u32(sums[i % 2][i / 2]);
    });
  }
  return errors;
}

void dequantise_band(const Stack& stack, int index, std::span<const Layer> layers, Plane out,
                     int spacing) {
  const Band& band = stack[index];
  const Plane in = stack.plane<I16>(index);
  // The values lie within a block's width.
  const auto restore = [&](RowRange rows, RowRange columns, I16 step) {
    const I16 across = fixed_fills(band.rule.fill_across, step),
              down = fixed_fills(band.rule.fill_down, step);
    for (int y = rows.begin; y < rows.end; ++y) {
      const I16 flagged = layer_mask(stack.flags(band, y, columns.begin));
      for (int x = columns.begin; x < columns.end; ++x) {
        const I16 guess = across * fill_term(in[y][x - 1] + in[y][x + 1]) +
                          down * fill_term(in[y - 1][x] + in[y + 1][x]);
        out[y][spacing * x] = in[y][x] * step + (guess & flagged & (in[y][x] == 0));
      }
    }
  };
  if (for_cells(band, index, layers, restore)) return;
  const I16 step = steps_of(layers, index);
  for_blocks(band, [&](RowRange rows, RowRange columns) { restore(rows, columns, step); });
}

}  // namespace gpc
