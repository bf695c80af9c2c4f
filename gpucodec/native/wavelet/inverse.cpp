// Synthesis: each row of the low band is pushed down a chain of levels, which add their details.
#include <functional>
#include <memory>

#include "wavelet/lifting.hpp"
#include "wavelet/wavelet.hpp"

namespace gpc {
namespace {

// One row of a band as samples. In a flagged block, a zero is estimated from its four neighbours:
// the wavelet's own high-pass response makes their signs a fair guide.
template <class Value, class T>
void dequantise(const Bands& bands, int index, int y, const Transform& transform, T* out) {
  const Band& band = bands[index];
  if (band.height == 0) return;
  const Value *row = bands.row<Value>(band, y), *above = bands.row<Value>(band, y - 1),
              *below = bands.row<Value>(band, y + 1);
  const u8* flags = bands.flags(band, y / kBlockHeight);
  constexpr bool kFixed = std::is_same_v<T, i16>;
  const T step = kFixed ? T(whole_step(transform.steps[index])) : T(transform.steps[index]);
  const auto weight = [&](i32 fill) { return Value(kFixed ? fixed_fill(fill, i32(step)) : fill); };
  const Value across = weight(band.rule.fill_across), down = weight(band.rule.fill_down);
  constexpr int kValues = kCount<Vector<Value>>;
  const size_t below_blocks = band.block_row_values();
  for (int block = 0, blocks = band.block_columns; block < blocks; ++block) {
    const int start = block * kBlockWidth;
    if (!flags[block]) {
      for (int x = 0; x < kBlockWidth; x += kCount<Vector<T>>) store(out + start + x, Vector<T>{});
      continue;
    }
    fetch_around(row + start + below_blocks);
#pragma GCC unroll 4
    for (int i = 0; i < kBlockWidth; i += kValues) {
      const int x = start + i;
      const auto guess = across * fill_term(load(row + x - 1) + load(row + x + 1)) +
                         down * fill_term(load(above + x) + load(below + x));
      const auto fill = load(row + x) == 0 ? guess : 0;
      if constexpr (kFixed) {
        store(out + x, load(row + x) * step + fill);
      } else {
        Value fills[kValues];
        store(fills, fill);
        for (int k = 0; k < kValues; k += kLanes) {
          store(out + x + k, to_float(widen(row + x + k)) * step +
                                 to_float(widen(fills + k)) * (step / kFillUnits));
        }
      }
    }
  }
}

template <class Value>
void dequantise(const Bands& bands, int index, int y, const Transform&, i32* out) {
  const Value* row = bands.row<Value>(bands[index], y);
  for (int x = 0, width = bands[index].width; x < width; x += kLanes)
    store(out + x, widen(row + x));
}

// Calls emit(y, planes, pitch) for each row in `rows` of one group of channels.
template <class Filter, class Value, class Emit>
class Synthesis {
  using T = typename Filter::Stored;

 public:
  Synthesis(const Bands& bands, const Transform& transform, const Picture& picture, int reduce,
            RowRange rows, const Colour& colour, Emit emit)
      : bands_(bands),
        transform_(transform),
        channels_(picture.channels),
        colour_(colour),
        emit_(emit),
        reduce_(reduce),
        halves_(2 * colour.count, (picture.width + 1) / 2) {
    for (int depth = 0; depth < transform.levels - reduce; ++depth) {
      const int height = reduced_size(picture.height, depth);
      const int width = reduced_size(picture.width, depth);
      const RowRange window{std::max(rows.begin - kReach, 0) & ~1,
                            std::min(rows.end + kReach, height)};
      levels_.emplace_back(new Level{{colour.count, width, window}, width, rows});
      rows = {window.begin / 2, (window.end + 1) / 2};
    }
    low_rows_ = rows;
  }

  void run() {
    const Rows<T> low(colour_.count, bands_[0].width);
    for (int y = low_rows_.begin; y < low_rows_.end; ++y) {
      for (int c = 0; c < colour_.count; ++c) {
        dequantise<Value>(bands_, colour_.first + c, y, transform_, low[c]);
      }
      pass_down(levels_.size(), y, low[0], low.pitch());
    }
  }

 private:
  struct Level {
    ColumnLifter<Filter, true> lifter;
    int width;
    RowRange wanted;
  };

  // Takes row y of the picture that is 2^depth times smaller than the output.
  void pass_down(size_t depth, int y, T* low, size_t pitch) {
    if (depth == 0) return emit_(y, low, pitch);
    Level& level = *levels_[depth - 1];
    auto& lifter = level.lifter;
    for (int out = 2 * y; out < std::min(2 * y + 2, lifter.window().end); ++out) {
      // All channels are made ready before any is lifted; see mirror_halves.
      void (*lifts[kGroup])(const T*, const T*, int, T*) = {};
      const auto even = [&](int c) { return out % 2 ? halves_[2 * c] : low + size_t(c) * pitch; };
      for (int c = 0; c < colour_.count; ++c) {
        const int across = transform_.band(channels_, int(depth) + reduce_, colour_.first + c, 1);
        const int high = across + out % 2 * 2;
        const bool detailed = stored(high, y);
        if (out % 2) {
          if (!detailed && !stored(across + 1, y)) continue;
          dequantise<Value>(bands_, across + 1, y, transform_, even(c));
          lifts[c] = detailed ? synthesise_row<Filter, false, false, T>
                              : synthesise_row<Filter, false, true, T>;
        } else {
          lifts[c] = detailed ? synthesise_row<Filter, true, false, T>
                              : synthesise_row<Filter, true, true, T>;
        }
        if (detailed) dequantise<Value>(bands_, high, y, transform_, halves_[2 * c + 1]);
        mirror_halves(even(c), halves_[2 * c + 1], level.width);
      }
      for (int c = 0; c < colour_.count; ++c) {
        if (lifts[c]) {
          lifts[c](even(c), halves_[2 * c + 1], level.width, lifter.row(out, c));
        } else {
          std::fill_n(lifter.row(out, c), level.width, T{});
        }
      }
      lifter.push(out, [&](int done) {
        if (done < level.wanted.begin || done >= level.wanted.end) return;
        pass_down(depth - 1, done, lifter.row(done), lifter.pitch());
      });
    }
  }

  bool stored(int index, int y) const {
    return y < bands_[index].height && bands_.stored(bands_[index], y);
  }

  const Bands& bands_;
  const Transform& transform_;
  int channels_;
  Colour colour_;
  Emit emit_;
  int reduce_;
  Rows<T> halves_;
  std::vector<std::unique_ptr<Level>> levels_;
  RowRange low_rows_;
};

// Writes each row to `out`, or to its only row if `written` is given, which is then called.
template <class Filter>
void run(const Bands& bands, const Transform& transform, const Picture& shape, int reduce,
         RowRange rows, const Picture& out,
         const std::function<void(int, const Colour&)>& written) {
  using T = typename Filter::Stored;
  const DeviceFloatMode mode;
  const Rows<T> scratch(kGroup, shape.width);
  for (int first = 0; first < shape.channels; first += kGroup) {
    const Colour colour = transform.colour(first, shape.channels);
    const auto emit = [&](int y, const T* planes, size_t pitch) {
      write_row(planes, pitch, colour, scratch[0], out, written ? 0 : y);
      if (written) written(y, colour);
    };
    const auto synthesise = [&]<class Value>(Value) {
      Synthesis<Filter, Value, decltype(emit)>(bands, transform, shape, reduce, rows, colour, emit)
          .run();
    };
    if constexpr (std::is_same_v<Filter, Fixed97>) {
      synthesise(i16{});
    } else {
      bands.visit(synthesise);
    }
  }
}

template <class F>
void with_filter(const Transform& transform, F f) {
  if (transform.arithmetic == Arithmetic::kFixed) return f(Fixed97{});
  if (transform.arithmetic == Arithmetic::kReversible) return f(Reversible53{});
  f(Cdf97{});
}

}  // namespace

void synthesise(const Bands& bands, const Transform& transform, int reduce, RowRange rows,
                const Picture& picture) {
  with_filter(transform, [&]<class Filter>(Filter) {
    run<Filter>(bands, transform, picture, reduce, rows, picture, {});
  });
}

u64 synthesis_error(const Bands& bands, const Transform& transform, RowRange rows,
                    const Picture& original, float scale) {
  const Buffer<float> samples(size_t(original.width) * size_t(original.channels));
  Picture line = original;
  line.data = samples.data();
  u64 sum = 0;
  const auto compare = [&](int y, const Colour& colour) {
    sum += row_error(original, y, line, colour, scale);
  };
  with_filter(transform, [&]<class Filter>(Filter) {
    run<Filter>(bands, transform, original, 0, rows, line, compare);
  });
  return sum;
}

}  // namespace gpc
