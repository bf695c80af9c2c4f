#include "stack/coder.hpp"

#include <optional>

#include "entropy/block_flags.hpp"
#include "entropy/rans_decode.hpp"
#include "entropy/symbol_vectors.hpp"
#include "stack/lanes.hpp"

namespace gpc {
namespace {

// The contexts of one band, as SegmentContext forms them.
class StackContext {
 public:
  StackContext(const Stack& stack, int index)
      : rule_(stack[index].rule), own_(stack.plane<I16>(index)) {
    if (rule_.parent >= 0) parent_ = stack.plane<I16>(rule_.parent);
    for (; references_ < kMaxReferences && rule_.references[references_] >= 0; ++references_)
      reference_[references_] = stack.plane<I16>(rule_.references[references_]);
    for (int i = 0; i < 4; ++i) {
      for (int tap = 0; tap < kFirstReference + references_; ++tap)
        weights_[i / 2][i % 2][tap] = splat(i16(rule_.weights[i / 2][i % 2][tap]));
    }
  }

  // The symbol at (y, x), less its token and its sign.
  template <int Parity>
  GPC_INLINE I16 prior(int y, int x) const {
    const I16 *w = weights_[y > 0][Parity], *row = own_[y];
    const auto nearby = [&](int up, int right)
                            GPC_LAMBDA { return capped_magnitude(own_[y - up][x + right]); };
    I16 sum = activity_above(w, nearby);
    if (rule_.weights[y > 0][Parity][kAboveWide]) sum += activity_far_above(w, nearby);
    if (parent_.origin) {
      const auto half = [&](int up, int right) GPC_LAMBDA {
        return capped_magnitude(parent_[y / 2 - up][x / 2 + right]);
      };
      sum += w[kParent] * half(0, 0);
      if (rule_.weights[y > 0][Parity][kParentCross]) sum += w[kParentCross] * cross_sum(half);
    }
#pragma GCC unroll 1
    for (int i = 0; i < references_; ++i)
      sum += w[kFirstReference + i] * capped_magnitude(reference_[i][y][x]);
    I16 sign_context = i16(rule_.sign_above[Parity]) * sign_term(own_[y - 1][x]);
    if constexpr (Parity) {
      sum += w[kSides] * (capped_magnitude(row[x - 1]) + capped_magnitude(row[x + 1]));
      sign_context += i16(rule_.sign_sides) * (sign_term(row[x - 1]) + sign_term(row[x + 1]));
    }
    return table_of(sum) | negative_eighths(sign_context) << 1;
  }

 private:
  const BandRule& rule_;
  Plane own_, parent_{}, reference_[kMaxReferences];
  int references_ = 0;
  I16 weights_[2][2][kTaps];
};

// Calls run<Parity>(y, x, count, layers) for every second column of each row of each block that
// some layers have flagged, in coding order.
template <class Run>
GPC_INLINE void for_runs(const Stack& stack, const Band& band, Run run) {
  const auto pass = [&]<int Parity>(int y) GPC_LAMBDA {
    for (int x = Parity; x < band.width; x += kBlockWidth) {
      if (const u32 layers = stack.flags(band, y, x))
        run.template operator()<Parity>(y, x, std::min(kBlockWidth, band.width - x + 1) / 2,
                                        layers);
    }
  };
  for (int y = 0; y < band.height; ++y)
    pass.template operator()<0>(y), pass.template operator()<1>(y);
}

using Run = I16[kBlockWidth / 2];

}  // namespace

StackSymbols::StackSymbols(Stack& stack)
    : pitch_(stack.values() + kBlockWidth),
      symbols_(stack.layers() * pitch_),
      large_(stack.layers()) {
  for (size_t i = 0; i < stack.layers(); ++i) ends_.push_back(symbols_.data() + i * pitch_);
  stack.set_predicted(true);
  for (int index = 0; index < stack.count(); ++index) add_band(stack, index);
}

void StackSymbols::add_band(const Stack& stack, int index) {
  const StackContext context(stack, index);
  const Plane values = stack.plane<I16>(index);
  for_runs(stack, stack[index], [&]<int Parity>(int y, int x, int count, u32 layers) {
    Run symbols;
    for (int i = 0; i < count; ++i) {
      const I16 value = values[y][x + 2 * i], magnitude = vabs(value);
      I16 token = magnitude;
      if (const u32 large = layers & bits_nonzero(magnitude >> 4)) {
        token = tokens_of(magnitude);
        for_layers(large, [&](size_t layer) { large_[layer].push_back(u32(magnitude[layer])); });
      }
      const I16 prior = context.prior<Parity>(y, x + 2 * i);
      symbols[i] =
          (prior & ~((token == 0) & 14)) | make_symbol(I16{}, token, I16{}, (value < 0) & 1);
    }
    for_layers(layers, [&](size_t layer) {
      u16* out = std::exchange(ends_[layer], ends_[layer] + count);
      const u16* in = reinterpret_cast<const u16*>(symbols) + layer;
      for (int i = 0; i < count; i += 4, out += 4, in += 4 * kWords)
        out[0] = in[0], out[1] = in[kWords], out[2] = in[2 * kWords], out[3] = in[3 * kWords];
    });
  });
}

std::vector<u64> stack_costs(Stack& stack) {
  stack.set_predicted(true);
  const auto costs = recent_costs(stack.layout()->tables);
  I32 sums[2] = {};  // Of the even and the odd layers.
  for (int index = 0; index < stack.count(); ++index) {
    const StackContext context(stack, index);
    const Plane values = stack.plane<I16>(index);
    for_runs(stack, stack[index], [&]<int Parity>(int y, int x, int count, u32 layers) {
      const I16 flagged = layer_mask(layers);
      for (; count--; x += 2) {
        const I16 place = I16(U16(context.prior<Parity>(y, x)) >> kTableBits) * kTokens +
                          tokens_of(vabs(values[y][x]));
        const U32 pairs = U32(gather(costs->data(), place)[0] & flagged);
        sums[0] += I32(pairs & 0xffff), sums[1] += I32(pairs >> 16);
      }
    });
  }
  std::vector<u64> found(stack.layers());
  for (size_t i = 0; i < found.size(); ++i) found[i] = u32(sums[i % 2][i / 2]);
  return found;
}

u32 decode_stack(std::span<const ByteView> segments, Stack& stack) {
  const Layout& layout = *stack.layout();
  const u32* built_in = slot_tables(*layout.tables);
  std::optional<SerialDecoder> decoders[kWords];
  u32 damaged = 0;
  Bytes flags(layout.flags);
  for (size_t i = 0; i < segments.size(); ++i) {
    try {
      ByteView data = segments[i];
      std::ranges::fill(flags, 0);
      decode_flags(take_sized(data), layout, flags, 0, 0);
      if (std::ranges::find(flags, 1) == flags.end()) {
        damaged |= u32(!data.empty()) << i;
        continue;
      }
      decoders[i].emplace(data, *layout.tables, built_in, stack.values());
      stack.add_flags(i, flags);
    } catch (const CodecError&) {
      damaged |= 1u << i;
    }
  }
  for (int index = 0; index < stack.count(); ++index) {
    const StackContext context(stack, index);
    const Plane values = stack.plane<I16>(index);
    for_runs(stack, stack[index], [&]<int Parity>(int y, int x, int count, u32 layers) {
      Run priors;
      for (int i = 0; i < count; ++i) priors[i] = context.prior<Parity>(y, x + 2 * i);
      for (int i = 0; i < count; ++i) {
        const u16* known = reinterpret_cast<const u16*>(priors + i);
        i16* out = reinterpret_cast<i16*>(values[y] + x + 2 * i);
        for_layers(layers, [&](size_t layer) GPC_LAMBDA {
          out[layer] = i16(decoders[layer]->next(known[layer]));
        });
      }
    });
  }
  for (size_t i = 0; i < segments.size(); ++i)
    damaged |= u32(decoders[i] && !decoders[i]->is_finished()) << i;
  stack.assume_predicted();
  stack.set_predicted(false);
  return damaged;
}

}  // namespace gpc
