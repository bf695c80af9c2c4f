// Bytes to bands: contexts and rANS, a vector of columns at a time.
#include "common/threads.hpp"
#include "entropy/band_coder.hpp"
#include "entropy/band_context.hpp"
#include "entropy/block_flags.hpp"
#include "entropy/rans_decode.hpp"

namespace gpc {
namespace {

// A row in two passes. Each first forms all its priors, and then decodes them in one run.
template <class Value>
class RowDecoder {
  using V = Vector<Value>;
  static constexpr size_t kStep = kCount<V>;

 public:
  explicit RowDecoder(size_t widest)
      : pitch_(widest / 2 + 2 * kWords),
        priors_(Buffer<u16>::zeros(2 * pitch_)),
        values_(3 * pitch_) {}

  void decode(RansDecoder& decoder, const SegmentContext<Value>& context, Value* row) const {
    const std::span<const int> starts = context.starts();
    u16* __restrict const tables = priors_.data(), * __restrict const eighths = tables + pitch_;
    Value* __restrict const evens = values_.data(), * __restrict const odds = evens + pitch_, * __restrict const activity = odds + pitch_;
    for (size_t i = 0; i < starts.size(); ++i) {
      const auto [even, odd] = context.activity(starts[i]);
      store_narrow(tables + i * kStep, table_of(even));
      store_narrow(eighths + i * kStep, context.even_eighths(i));
      store(activity + i * kStep, odd);
    }
    decoder.decode({tables, eighths}, (context.columns() + 1) / 2, evens);

    for (size_t i = 0; i < starts.size(); ++i) {
      const bool adjoins = starts.data()[i + 1] == starts[i] + context.kWidth;
      const V left = load(evens + i * kStep),
              next = load(evens + (i + 1) * kStep) & Value(-adjoins);
      const auto [table, chance] =
          context.odd_prior(i, load(activity + i * kStep), left, shift_out(left, next));
      store_narrow(tables + i * kStep, table), store_narrow(eighths + i * kStep, chance);
    }
    store(odds + (starts.size() - 1) * kStep, V{});
    decoder.decode({tables, eighths}, context.columns() / 2, odds);

    for (size_t i = 0; i < starts.size(); ++i) {
      const V even = load(evens + i * kStep), odd = load(odds + i * kStep);
      store_pairs(row + starts[i], even, odd);
      context.remember(i, starts[i], even, odd);
    }
  }

 private:
  size_t pitch_;
  Buffer<u16> priors_;
  Buffer<Value> values_;
};

// Where the decoding of a segment may end: before this row of this band.
struct End {
  int band = -1, row = 0;
};

// With `flags_known`, rows that hold only zeros are not needed.
End end_of(const Bands& bands, int segment, int reduce, std::span<const RowRange> needed,
           bool flags_known) {
  for (int index = bands.count(); index--;) {
    const Band& band = bands[index];
    if (band.rule.level <= reduce) continue;
    if (needed.empty()) return {index, band.height};
    const RowRange own = bands.segment_rows(band, segment), wanted = needed[size_t(index)];
    const int begin = std::max(own.begin, wanted.begin), end = std::min(own.end, wanted.end);
    if (begin >= end) continue;
    const u8 *first = bands.flags(band, begin / kBlockHeight),
             *last = bands.flags(band, ceil_div(end, kBlockHeight));
    if (!flags_known || band.rule.predictor || std::find(first, last, 1) != last)
      return {index, end};
  }
  return {};
}

template <class Value>
void decode_values(RansDecoder& decoder, Bands& bands, int segment, End end) {
  const RowDecoder<Value> row_decoder(bands.widest());
  SegmentContext<Value> context(bands, segment);
  for (int index = 0; index <= end.band; ++index) {
    const Band& band = bands[index];
    const auto decode = [&](int y) {
      if (y % kBlockHeight == 0) bands.open(band, y / kBlockHeight);
      row_decoder.decode(decoder, context, bands.writable_row<Value>(band, y));
    };
    context.for_rows(index, decode, index == end.band ? end.row : band.height);
  }
}

void decode_segment(ByteView data, Bands& bands, int segment, int reduce,
                    std::span<const RowRange> needed) {
  if (!needed.empty() && end_of(bands, segment, reduce, needed, false).band < 0) return;
  decode_flags(take_sized(data), *bands.layout(), bands.all_flags(), segment, reduce);
  if (bands.flagged(segment)) {
    RansDecoder decoder(data, *bands.layout()->tables);
    const End end = end_of(bands, segment, reduce, needed, true);
    bands.visit([&]<class Value>(Value) { decode_values<Value>(decoder, bands, segment, end); });
    if (needed.empty() && end.band + 1 == bands.count()) decoder.finish();
  } else if (reduce == 0 && !data.empty()) {
    throw Corrupt("an empty segment holds coded data");
  }
  bands.assume_predicted(segment);
  bands.set_predicted(segment, false);
}

}  // namespace

void decode_bands(std::span<const ByteView> segments, Bands& bands, int reduce, int threads,
                  std::span<const RowRange> needed) {
  parallel_for(segments.size(), threads,
               [&](size_t i) { decode_segment(segments[i], bands, int(i), reduce, needed); });
}

}  // namespace gpc
