// Pictures to a stack and back. Colour is done image by image, on all its pixels as one row.
#include "stack/wavelet.hpp"

#include "simd/rows.hpp"
#include "stack/lanes.hpp"
#include "stack/quantise.hpp"

namespace gpc {
namespace {

using Square = std::array<I16, kWords>;

GPC_INLINE Square transposed(Square in) {
#pragma GCC unroll 4
  for (int side = 1; side < kWords; side *= 2) {
    Square out;
#pragma GCC unroll 8
    for (size_t i = 0; i < kWords / 2; ++i) {
      out[2 * i] = interleave<0>(in[i], in[i + kWords / 2]);
      out[2 * i + 1] = interleave<1>(in[i], in[i + kWords / 2]);
    }
    in = out;
  }
  return in;
}

Picture as_row(const Picture& p) { return {p.data, 1, p.height * p.width, p.channels, p.type}; }

// Every channel of every layer, as the colour transform gives and takes them.
class Channels {
 public:
  explicit Channels(std::span<const Layer> layers)
      : count_(layers[0].picture.channels),
        pixels_(layers[0].picture.height * layers[0].picture.width),
        layers_(int(layers.size())),
        rows_(layers_ * count_, pixels_),
        scratch_(2 * count_, pixels_) {}

  void read(int layer, const Picture& picture, const Transform& transform) const {
    read_row(as_row(picture), 0, transform.colour(0, count_), row(layer, 0), rows_.pitch());
  }

  void write(int layer, const Picture& picture, const Transform& transform) const {
    const Colour colour = transform.colour(0, count_);
    if (transform.arithmetic == Arithmetic::kFixed) {
      return write_row(row(layer, 0), rows_.pitch(), colour, reinterpret_cast<i16*>(scratch_[0]),
                       as_row(picture), 0);
    }
    for (int c = 0; c < count_; ++c) std::copy_n(row(layer, c), pixels_, scratch_[c]);
    write_row(scratch_[0], scratch_.pitch(), colour, scratch_[count_], as_row(picture), 0);
  }

  // Room for one channel of all layers, a vector for each pixel. Spare lanes repeat the last layer.
  Buffer<I16> plane() const { return Buffer<I16>(size_t(round_up(pixels_, kWords))); }
  void gather(int channel, I16* plane) const {
    for (int at = 0; at < pixels_; at += kWords) {
      Square square;
      for (int i = 0; i < kWords; ++i)
        square[size_t(i)] = load(row(std::min(i, layers_ - 1), channel) + at);
      store(plane + at, transposed(square));
    }
  }
  void scatter(const I16* plane, int channel) const {
    for (int at = 0; at < pixels_; at += kWords) {
      const Square square = transposed(load_as<Square>(plane + at));
      for (int i = 0; i < layers_; ++i) store(row(i, channel) + at, square[size_t(i)]);
    }
  }

 private:
  i16* row(int layer, int channel) const { return rows_[layer * count_ + channel]; }

  int count_, pixels_, layers_;
  Rows<i16> rows_;
  Rows<i32> scratch_;
};

// Calls step(centre, before, after) for the places in a line of `size` that lifting step k changes.
template <class Step>
GPC_INLINE void for_lifted(int k, int size, Step step) {
  int i = 1 - k % 2;
  if (i == 0) step(0, 1, 1), i = 2;
  for (; i + 1 < size; i += 2) step(i, i - 1, i + 1);
  if (i < size) step(i, i - 1, i - 1);
}

// Calls f(k) for the steps of one direction, in turn.
template <class Filter, bool Inverse, class F>
GPC_INLINE void for_steps(F f) {
#pragma GCC unroll 4
  for (int n = 0; n < Filter::kSteps; ++n) f(Inverse ? Filter::kSteps - 1 - n : n);
}

// One level, in place: low and high coefficients alternate both ways.
template <class Filter, bool Inverse>
void lift_plane(I16* plane, int height, int width) {
  const auto down_columns = [&] {
    for_steps<Filter, Inverse>([&](int k) GPC_LAMBDA {
      for_lifted(k, height, [&](int y, int above, int below) GPC_LAMBDA {
        I16 *row = plane + y * width, *a = plane + above * width, *b = plane + below * width;
        for (int x = 0; x < width; ++x) row[x] = lifted<Filter, Inverse>(k, row[x], a[x], b[x]);
      });
    });
  };
  if (!Inverse) down_columns();
  for (I16* row = plane; row < plane + height * width; row += width) {
    for_steps<Filter, Inverse>([&](int k) GPC_LAMBDA {
      for_lifted(k, width, [&](int x, int left, int right) GPC_LAMBDA {
        row[x] = lifted<Filter, Inverse>(k, row[x], row[left], row[right]);
      });
    });
  }
  if (Inverse) down_columns();
}

template <class F>
void for_band(const Band& band, F f) {
  for_values({0, band.height}, {0, band.width}, f);
}

template <class Filter>
void analyse_channel(I16* plane, const Layer& first, int channel, Stack& stack) {
  const auto [data, full_height, full_width, channels, type] = first.picture;
  int height = full_height, width = full_width;
  for (int level = 1; level <= first.transform->levels; ++level) {
    lift_plane<Filter, false>(plane, height, width);
    for (int o = 1; o < 4; ++o) {
      const int index = first.transform->band(channels, level, channel, o);
      const Plane out = stack.plane<I16>(index);
      const I16* in = plane + o / 2 * width + o % 2;
      for_band(stack[index], [&](int y, int x) { out[y][x] = in[2 * (y * width + x)]; });
    }
    const int stride = std::exchange(width, (width + 1) / 2);
    height = (height + 1) / 2;
    for_values({0, height}, {0, width}, [&](int y, int x) {
      plane[y * width + x] = Filter::shrink(plane[2 * (y * stride + x)]);
    });
  }
  const Plane low = stack.plane<I16>(channel);
  for (int y = 0; y < height; ++y) std::copy_n(plane + y * width, width, low[y]);
}

template <class Filter>
void synthesise_channel(const Stack& stack, std::span<const Layer> layers, int channel,
                        I16* plane) {
  const Picture& shape = layers[0].picture;
  const Transform& transform = *layers[0].transform;
  const auto restore = [&](int index, Plane out, int spacing) {
    if constexpr (std::is_same_v<Filter, Fixed97>) {
      dequantise_band(stack, index, layers, out, spacing);
    } else {
      const Plane in = stack.plane<I16>(index);
      for_band(stack[index], [&](int y, int x) { out[y][spacing * x] = in[y][x]; });
    }
  };
  restore(channel, {plane, stack[channel].width}, 1);
  for (int level = transform.levels; level > 0; --level) {
    const Picture low = shape.reduced(level), whole = shape.reduced(level - 1);
    for (int y = low.height; y--;) {
      for (int x = low.width; x--;)
        plane[2 * (y * whole.width + x)] = Filter::grow(plane[y * low.width + x]);
    }
    for (int o = 1; o < 4; ++o) {
      restore(transform.band(shape.channels, level, channel, o),
              {plane + o / 2 * whole.width + o % 2, 2 * whole.width}, 2);
    }
    lift_plane<Filter, true>(plane, whole.height, whole.width);
  }
}

bool is_fixed(std::span<const Layer> layers) {
  return layers[0].transform->arithmetic == Arithmetic::kFixed;
}

Channels synthesised(const Stack& stack, std::span<const Layer> layers) {
  Channels channels(layers);
  const Buffer<I16> plane = channels.plane();
  const auto synthesise =
      is_fixed(layers) ? synthesise_channel<Fixed97> : synthesise_channel<Reversible53>;
  for (int c = 0; c < layers[0].picture.channels; ++c) {
    synthesise(stack, layers, c, plane.data());
    channels.scatter(plane.data(), c);
  }
  return channels;
}

}  // namespace

Stack transform_stack(SharedLayout layout, std::span<const Layer> layers) {
  const Channels channels(layers);
  for (size_t i = 0; i < layers.size(); ++i)
    channels.read(int(i), layers[i].picture, *layers[i].transform);
  Stack stack(std::move(layout), layers.size());
  const Buffer<I16> plane = channels.plane();
  const auto analyse = is_fixed(layers) ? analyse_channel<Fixed97> : analyse_channel<Reversible53>;
  for (int c = 0; c < layers[0].picture.channels; ++c) {
    channels.gather(c, plane.data());
    analyse(plane.data(), layers[0], c, stack);
  }
  for (int index = 0; !is_fixed(layers) && index < stack.count(); ++index)
    stack.update_flags(index);
  return stack;
}

// A predictor's sums are at most eight times its values. A level of the 5/3 adds at most 5.25 times
// the greatest detail to the low band, so its sums are at most 2 (1 + 5 * 5.25) times that.
u32 overflowing_layers(const Stack& stack, Arithmetic arithmetic) {
  const bool exact = arithmetic == Arithmetic::kReversible;
  const i16 limit = exact ? 590 : 4000;
  I16 beyond{};
  for (int index = 0; index < stack.count(); ++index) {
    if (!exact && stack[index].rule.predictor == kNoPredictor) continue;
    const Plane values = stack.plane<I16>(index);
    for_band(stack[index], [&](int y, int x) {
      beyond |= values[y][x] ^ clamped(values[y][x], i16(-limit), limit);
    });
  }
  return bits_nonzero(beyond);
}

void synthesise_stack(const Stack& stack, std::span<const Layer> layers) {
  const Channels channels = synthesised(stack, layers);
  for (size_t i = 0; i < layers.size(); ++i)
    channels.write(int(i), layers[i].picture, *layers[i].transform);
}

std::vector<u64> stack_errors(const Stack& stack, std::span<const Layer> layers) {
  const Channels channels = synthesised(stack, layers);
  Picture made = as_row(layers[0].picture);
  const Memory samples(made.bytes());
  made.data = samples.data();
  std::vector<u64> sums;
  for (const auto& [picture, transform] : layers) {
    channels.write(int(sums.size()), made, *transform);
    sums.push_back(row_error(as_row(picture), 0, made, transform->colour(0, made.channels), 1));
  }
  return sums;
}

}  // namespace gpc
