// Synthesis: each row of the low band is pushed down a chain of levels, which add their details.
#include <functional>
#include <memory>

#include "wavelet/lifting.hpp"
#include "wavelet/wavelet.hpp"

namespace gpc {
namespace {

// Some columns of one row of a band as samples, the first at `out`. Up to a block may be written to
// either side. In a flagged block, a zero is estimated from its four neighbours:
// the wavelet's own high-pass response makes their signs a fair guide.
//
// steps(x) gives those of a vector of samples.
template <class Value, class T, class Steps>
void dequantise(const Bands& bands, int index, int y, RowRange columns, Steps steps, T* out) {
  const Band& band = bands[index];
  if (band.height == 0) return;
  const Value *row = bands.row<Value>(band, y), *above = bands.row<Value>(band, y - 1),
              *below = bands.row<Value>(band, y + 1);
  const u8* flags = bands.flags(band, y / kBlockHeight);
  constexpr bool kFixed = std::is_same_v<T, i16>;
  const Value across = Value(band.rule.fill_across), down = Value(band.rule.fill_down);
  constexpr int kValues = kCount<Vector<Value>>;
  const size_t below_blocks = band.block_row_values();
  const int blocks = std::min(band.block_columns, ceil_div(columns.end, kBlockWidth));
  out -= columns.begin % kBlockWidth;
  for (int block = columns.begin / kBlockWidth; block < blocks; ++block, out += kBlockWidth) {
    const int start = block * kBlockWidth;
    if (!flags[block]) {
      for (int x = 0; x < kBlockWidth; x += kCount<Vector<T>>) store(out + x, Vector<T>{});
      continue;
    }
    fetch_around(row + start + below_blocks);
#pragma GCC unroll 4
    for (int i = 0; i < kBlockWidth; i += kValues) {
      const int x = start + i;
      const auto filled = [&](auto along_row, auto along_column) GPC_LAMBDA {
        const auto guess = along_row * fill_term(load(row + x - 1) + load(row + x + 1)) +
                           along_column * fill_term(load(above + x) + load(below + x));
        return load(row + x) == 0 ? guess : 0;
      };
      if constexpr (kFixed) {
        const I16 step = steps(x);
        store(out + i,
              load(row + x) * step + filled(fixed_fills(across, step), fixed_fills(down, step)));
      } else {
        Value fills[kValues];
        store(fills, filled(across, down));
        for (int k = 0; k < kValues; k += kLanes) {
          const F32 step = steps(x + k);
          store(out + i + k, to_float(widen(row + x + k)) * step +
                                 to_float(widen(fills + k)) * (step * (1 / kFillUnits)));
        }
      }
    }
  }
}

template <class Value>
void copy_values(const Bands& bands, int index, int y, RowRange columns, i32* out) {
  const Value* row = bands.row<Value>(bands[index], y);
  for (int x = columns.begin, end = std::min(columns.end, bands[index].width); x < end;
       x += kLanes, out += kLanes)
    store(out, widen(row + x));
}

// Calls emit(y, planes, pitch) for each row of a region, for one group of channels.
//
// A level works on a window that reaches kReach beyond what is wanted of it. What mirroring spoils
// at the window's edges stays within that margin.
template <class Filter, class Value, class Emit>
class Synthesis {
  using T = typename Filter::Stored;

 public:
  Synthesis(const Bands& bands, const Transform& transform, const Picture& picture, int reduce,
            Region region, const Colour& colour, Emit emit)
      : bands_(bands),
        transform_(transform),
        channels_(picture.channels),
        colour_(colour),
        emit_(emit),
        reduce_(reduce),
        halves_(2 * colour.count, region.width() / 2 + 2 * kBlockWidth) {
    for (int depth = 0; depth < transform.levels - reduce; ++depth) {
      const auto widened = [&](RowRange wanted, int side) {
        return RowRange{std::max(wanted.begin - kReach, 0) & ~1,
                        std::min(wanted.end + kReach, reduced_size(side, depth))};
      };
      const auto halved = [](RowRange window) {
        return RowRange{window.begin / 2, (window.end + 1) / 2};
      };
      const Region window{widened(region.rows, picture.height),
                          widened(region.columns, picture.width)};
      levels_.emplace_back(new Level{{colour.count, window.width(), window.rows},
                                     window.width(),
                                     region.rows,
                                     halved(window.columns),
                                     region.columns.begin - window.columns.begin});
      region = {halved(window.rows), halved(window.columns)};
    }
    low_ = region;
    for (int index = 0; transform.map && index < bands.count(); ++index)
      steps_.push_back(transform.graded_row<T>(index, bands[index].rule.level));
  }

  void run() {
    const Rows<T> low(colour_.count, low_.width() + kBlockWidth);
    for (int y = low_.rows.begin; y < low_.rows.end; ++y) {
      for (int c = 0; c < colour_.count; ++c) {
        restore(colour_.first + c, y, low_.columns, low[c]);
      }
      pass_down(levels_.size(), y, low[0], low.pitch());
    }
  }

 private:
  struct Level {
    ColumnLifter<Filter, true> lifter;
    int width;
    RowRange wanted, band_columns;
    int margin;  // Columns before those that are wanted.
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
          restore(across + 1, y, level.band_columns, even(c));
          lifts[c] = detailed ? synthesise_row<Filter, false, false, T>
                              : synthesise_row<Filter, false, true, T>;
        } else {
          lifts[c] = detailed ? synthesise_row<Filter, true, false, T>
                              : synthesise_row<Filter, true, true, T>;
        }
        if (detailed) restore(high, y, level.band_columns, halves_[2 * c + 1]);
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
        pass_down(depth - 1, done, lifter.row(done) + level.margin, lifter.pitch());
      });
    }
  }

  void restore(int index, int y, RowRange columns, T* out) {
    if constexpr (std::is_same_v<T, i32>) {
      copy_values<Value>(bands_, index, y, columns, out);
    } else if (!steps_.empty() && steps_[size_t(index)] && stored(index, y)) {
      const T* own = (*steps_[size_t(index)])[y];
      dequantise<Value>(
          bands_, index, y, columns, [own](int x) GPC_LAMBDA { return load(own + x); }, out);
    } else {
      const float size = transform_.steps[size_t(index)];
      const auto step = splat(std::is_same_v<T, i16> ? T(whole_step(size)) : T(size));
      dequantise<Value>(bands_, index, y, columns, [step](int) GPC_LAMBDA { return step; }, out);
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
  Region low_;
  std::vector<std::optional<GradedRow<T>>> steps_;
};

// Writes each row to `out`, or to its only row if `written` is given, which is then called.
template <class Filter>
void run(const Bands& bands, const Transform& transform, const Picture& shape, int reduce,
         Region region, const Picture& out,
         const std::function<void(int, const Colour&)>& written) {
  using T = typename Filter::Stored;
  const DeviceFloatMode mode;
  const Rows<T> scratch(kGroup, region.width() + 2 * kBlockWidth);
  for (int first = 0; first < shape.channels; first += kGroup) {
    const Colour colour = transform.colour(first, shape.channels);
    const auto emit = [&](int y, const T* planes, size_t pitch) {
      write_row(planes, pitch, colour, scratch[0], out, written ? 0 : y - region.rows.begin);
      if (written) written(y, colour);
    };
    const auto synthesise = [&]<class Value>(Value) {
      Synthesis<Filter, Value, decltype(emit)>(bands, transform, shape, reduce, region, colour,
                                               emit)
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

void synthesise(const Bands& bands, const Transform& transform, int reduce, const Picture& shape,
                Region region, const Picture& out) {
  with_filter(transform, [&]<class Filter>(Filter) {
    run<Filter>(bands, transform, shape, reduce, region, out, {});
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
    run<Filter>(bands, transform, original, 0, {rows, {0, original.width}}, line, compare);
  });
  return sum;
}

}  // namespace gpc
