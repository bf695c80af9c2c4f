// Analysis: rows are pushed through a chain of levels, which hand their bands' rows to a sink.
#include <cmath>
#include <functional>
#include <memory>

#include "wavelet/lifting.hpp"
#include "wavelet/quantise.hpp"

namespace gpc {
namespace {

// Eight bits, a colour transform and five levels of the 5/3 stay below 2^13.
struct Narrow53 : Reversible53 {
  using Stored = i16;
};

// The finished rows of one band. It holds a row of blocks and its two neighbours.
template <class T>
struct BandRows {
  static constexpr int kRing = kBlockHeight + 2;
  int index, level, height, width;
  RowRange own;  // The rows that this thread answers for.
  Rows<T> rows;  // The ring, then a row of zeros.
  mutable std::optional<GradedRow<T>> gains;

  BandRows(int index, int level, int height, int width, RowRange own, const Transform& transform)
      : index(index),
        level(level),
        height(height),
        width(width),
        own(own),
        rows(kRing + 1, width),
        gains(transform.graded_row<T>(index, level)) {
    for (int i = 0; i < kRing; ++i) rows[i][-1] = 0;
    std::fill_n(rows[kRing] - 1, rows.pitch(), 0);
  }
  T* slot(int y) const { return rows[y % kRing]; }
  const T* row(int y) const { return y >= 0 && y < height ? slot(y) : rows[kRing]; }

  void scale(T* values, const T* by) const {
    for (int x = 0, end = width; x < end; x += kCount<Vector<T>>) {
      if constexpr (std::is_same_v<T, i16>) {
        store(values + x, fraction_of(load(values + x), load(by + x)));
      } else {
        store(values + x, load(values + x) * load(by + x));
      }
    }
  }

  // Call once slot(y) is filled. Calls sink(*this, block_row) for rows of blocks now complete.
  template <class Sink>
  void finish(int y, Sink& sink) const {
    if (width == 0) return;
    if (gains) scale(slot(y), (*gains)[y]);
    for (int x = 0; x < kBlockWidth; x += kCount<Vector<T>>)
      store(slot(y) + width + x, Vector<T>{});
    const auto flush = [&](int top) {
      if (top >= own.begin && top < own.end) sink(*this, top / kBlockHeight);
    };
    if (y % kBlockHeight == 0) flush(y - kBlockHeight);
    if (y + 1 == height) flush(y - y % kBlockHeight);
  }

  std::array<const T*, kRing> block_rows(int block_row) const {
    std::array<const T*, kRing> source;
    for (int i = 0; i < kRing; ++i) source[size_t(i)] = row(block_row * kBlockHeight + i - 1);
    return source;
  }
};

template <class Filter, class Sink>
class Analysis {
  using T = typename Filter::Stored;

 public:
  Analysis(const Picture& picture, const Transform& transform, RowRange rows, int first, Sink& sink)
      : picture_(picture), colour_(transform.colour(first, picture.channels)), sink_(sink) {
    const auto own = [&](int level) {
      return RowRange{rows.begin >> level, reduced_size(rows.end, level)};
    };
    // From the coarsest level down, the rows that each needs of the one before.
    const int top = transform.levels, top_height = reduced_size(picture.height, top);
    RowRange needed{std::max(own(top).begin - 1, 0), std::min(own(top).end + 1, top_height)};
    low_window_ = needed;
    for (int c = 0; c < colour_.count; ++c) {
      low_.emplace_back(first + c, top + 1, top_height, reduced_size(picture.width, top), own(top),
                        transform);
    }
    levels_.resize(size_t(top));
    for (int level = top; level > 0; --level) {
      const int height = reduced_size(picture.height, level - 1);
      const int width = reduced_size(picture.width, level - 1);
      needed = {std::max(2 * needed.begin - kReach, 0), std::min(2 * needed.end + kReach, height)};
      auto& stage = levels_[size_t(level - 1)];
      stage.reset(new Level{{colour_.count, width, needed}, width, {1, (width + 1) / 2}, {}});
      stage->bands.reserve(size_t(3 * colour_.count));
      for (int c = first; c < first + colour_.count; ++c) {
        for (int o = 1; o < 4; ++o) {
          stage->bands.emplace_back(transform.band(picture.channels, level, c, o), level,
                                    (height + 1 - o / 2) / 2, (width + 1 - o % 2) / 2, own(level),
                                    transform);
        }
      }
    }
  }

  void run() {
    if (levels_.empty()) return run_without_levels();
    auto& lifter = levels_[0]->lifter;
    for (int y = lifter.window().begin; y < lifter.window().end; ++y) {
      read_row(picture_, y, colour_, lifter.row(y), lifter.pitch());
      push(0, y);
    }
  }

 private:
  struct Level {
    ColumnLifter<Filter, false> lifter;
    int width;
    Rows<T> unused;
    std::vector<BandRows<T>> bands;
  };

  void run_without_levels() {
    const Rows<T> planes(colour_.count, picture_.width);
    for (int y = low_window_.begin; y < low_window_.end; ++y) {
      read_row(picture_, y, colour_, planes[0], planes.pitch());
      for (int c = 0; c < colour_.count; ++c) {
        std::copy_n(planes[c], picture_.width, low_[size_t(c)].slot(y));
        low_[size_t(c)].finish(y, sink_);
      }
    }
  }

  void push(size_t depth, int y) {
    levels_[depth]->lifter.push(y, [&](int done) { split(depth, done); });
  }

  void split(size_t depth, int y) {
    Level& level = *levels_[depth];
    Level* next = depth + 1 < levels_.size() ? levels_[depth + 1].get() : nullptr;
    const RowRange window = next ? next->lifter.window() : low_window_;
    const int half = y / 2;
    const bool feeds = y % 2 == 0 && half >= window.begin && half < window.end;
    for (int c = 0; c < colour_.count; ++c) mirror_row(level.lifter.row(y, c), level.width);
    for (int c = 0; c < colour_.count; ++c) {
      const BandRows<T>* bands = &level.bands[size_t(3 * c)];
      const BandRows<T>& high = bands[y % 2 * 2];
      const BandRows<T>* low = y % 2 ? bands + 1 : feeds && !next ? &low_[size_t(c)] : nullptr;
      T* low_row = low ? low->slot(half) : feeds ? next->lifter.row(half, c) : level.unused[0];
      (y % 2 ? analyse_row<Filter, false, T> : analyse_row<Filter, true, T>)(level.lifter.row(y, c),
                                                                             level.width, low_row,
                                                                             high.slot(half));

      high.finish(half, sink_);
      if (low) low->finish(half, sink_);
    }
    if (feeds && next) push(depth + 1, half);
  }

  const Picture& picture_;
  Colour colour_;
  Sink& sink_;
  std::vector<std::unique_ptr<Level>> levels_;
  std::vector<BandRows<T>> low_;
  RowRange low_window_;
};

template <class Filter, class Sink>
void run(const Picture& picture, const Transform& transform, RowRange rows, Sink sink) {
  const DeviceFloatMode mode;
  for (int first = 0; first < picture.channels; first += kGroup) {
    Analysis<Filter, Sink>(picture, transform, rows, first, sink).run();
  }
}

template <class Sink>
void run_lossy(const Picture& picture, const Transform& transform, RowRange rows, Sink sink) {
  if (transform.arithmetic == Arithmetic::kFixed)
    return run<Fixed97>(picture, transform, rows, sink);
  run<Cdf97>(picture, transform, rows, sink);
}

// Stores convert(coefficient) for a whole row of blocks.
template <class Value, class T, class Convert>
void store_all(const BandRows<T>& source, int block_row, Bands& bands, Convert convert) {
  const Band& band = bands[source.index];
  bands.open(band, block_row, band.width);
  for (int y = block_row * kBlockHeight; y < (block_row + 1) * kBlockHeight; ++y) {
    Value* out = bands.writable_row<Value>(band, y);
    const T* in = source.row(y);
    for (int x = 0, width = band.width; x < width; x += kCount<Vector<T>>)
      store_narrow(out + x, convert(load(in + x)));
  }
}

// The same, with its flags.
template <class Value, class T, class Convert>
void keep_all(const BandRows<T>& source, int block_row, Bands& bands, Convert convert) {
  store_all<Value>(source, block_row, bands, convert);
  bands.update_flags(bands[source.index], block_row);
}

// The error in the blocks that the probe takes from one row of a detail band.
template <class T>
u64 probe_blocks(const BlockQuantiser<T>& quantiser, const typename BlockQuantiser<T>::Source& rows,
                 int index, int level, int height, int width, int block_row) {
  const int interval = probe_interval(height, level);
  u64 sum = 0;
  for (int x = (block_row + index) % interval * kBlockWidth; x < width; x += interval * kBlockWidth)
    sum += quantiser.error(rows, x);
  return sum * u64(interval);
}

template <class Value, class T>
void quantise_blocks(const BandRows<T>& source, int block_row, const Transform& transform,
                     Bands& bands) {
  const BlockQuantiser<T> quantiser(transform.rounding, transform.steps[source.index]);
  if (source.level > transform.levels) {
    return keep_all<Value>(source, block_row, bands,
                           [&](Vector<T> c) { return quantiser.round(c); });
  }
  const Band& band = bands[source.index];
  const auto rows = source.block_rows(block_row);
  Value* out = bands.writable_row<Value>(band, block_row * kBlockHeight);
  u8* flags = bands.flags(band, block_row);
  const size_t stride = band.stride;
  bands.discard(band, block_row);
  bool opened = false;
  for (int x = 0; x < source.width; x += kBlockWidth) {
    typename BlockQuantiser<T>::Block block;
    if (!quantiser.quantise(rows, x, block)) continue;
    if (!std::exchange(opened, true)) bands.open(band, block_row);
    flags[x / kBlockWidth] = 1;
    for (size_t y = 0; y < kBlockHeight; ++y) {
      for (int i = 0; i < quantiser.kVectors; ++i) {
        store_narrow(out + y * stride + x + i * kCount<Vector<T>>, block[y][i]);
      }
    }
  }
}

}  // namespace

void analyse(const Picture& picture, const Transform& transform, RowRange rows, Bands& bands) {
  bands.visit([&]<class Value>(Value) {
    if (transform.arithmetic == Arithmetic::kReversible) {
      const auto keep = [&](const auto& source, int block_row) {
        keep_all<Value>(source, block_row, bands, std::identity());
      };
      if constexpr (sizeof(Value) == 2) {
        if (picture.type == SampleType::kU8) return run<Narrow53>(picture, transform, rows, keep);
      }
      run<Reversible53>(picture, transform, rows, keep);
    } else {
      run_lossy(picture, transform, rows, [&](const auto& source, int block_row) {
        quantise_blocks<Value>(source, block_row, transform, bands);
      });
    }
  });
}

void probe(const Picture& picture, const Transform& transform, RowRange rows,
           std::span<const float> factors, u64* errors, Bands* kept) {
  run_lossy(picture, transform, rows, [&]<class T>(const BandRows<T>& source, int block_row) {
    if constexpr (std::is_same_v<T, i16>) {
      if (kept) store_all<i16>(source, block_row, *kept, std::identity());
    }
    if (source.level > transform.levels) return;
    for (size_t i = 0; i < factors.size(); ++i) {
      errors[i] += probe_blocks<T>({transform.rounding, transform.steps[source.index] * factors[i]},
                                   source.block_rows(block_row), source.index, source.level,
                                   source.height, source.width, block_row);
    }
  });
}

u64 probe_band(const Bands& bands, int index, const Transform& transform, float factor) {
  const Band& band = bands[index];
  if (band.rule.level > transform.levels) return 0;
  const DeviceFloatMode mode;
  const BlockQuantiser<i16> quantiser(transform.rounding, transform.steps[size_t(index)] * factor);
  u64 sum = 0;
  for (int block_row = 0; block_row < band.block_rows; ++block_row) {
    BlockQuantiser<i16>::Source rows;
    for (size_t i = 0; i < rows.size(); ++i)
      rows[i] = bands.row<i16>(band, block_row * kBlockHeight + int(i) - 1);
    sum +=
        probe_blocks(quantiser, rows, index, band.rule.level, band.height, band.width, block_row);
  }
  return sum;
}

// A row of blocks is replaced only when it and its neighbours have been copied out.
void quantise_band(Bands& bands, int index, const Transform& transform) {
  const DeviceFloatMode mode;
  const Band& band = bands[index];
  const BandRows<i16> source(index, band.rule.level, band.height, band.width, {0, band.height},
                             transform);
  const auto sink = [&](const BandRows<i16>&, int block_row) {
    quantise_blocks<i16>(source, block_row, transform, bands);
  };
  for (int y = 0; y < band.height; ++y) {
    std::copy_n(bands.row<i16>(band, y), band.width, source.slot(y));
    source.finish(y, sink);
  }
}

}  // namespace gpc
