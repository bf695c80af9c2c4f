// Bytes to bands: contexts and rANS, a vector of columns at a time.
#include "band_coder.hpp"
#include "band_context.hpp"
#include "block_flags.hpp"
#include "rans.hpp"

namespace gpc {
namespace {

// What the even pass leaves for the odd pass, for each piece of the row.
struct Pending {
  I32 even, activity, lean;
};

template <class Value>
void decode_row(RansDecoder& shared, const RowContext<Value>& context, std::span<const int> starts,
                int width, Pending* pending, Value* row) {
  using Context = RowContext<Value>;
  RansDecoder decoder = shared;
  for (size_t i = 0; i < starts.size(); ++i) {
    const int x = starts[i];
    const Columns activity = context.activity(x), lean = context.lean(x);
    const I32 even = decoder.decode(Context::context(activity.even), Context::eighths(lean.even),
                                    std::min(kLanes, (width - x + 1) / 2));
    pending[i] = {even, activity.odd, lean.odd};
  }
  for (size_t i = 0; i < starts.size(); ++i) {
    const int x = starts[i], count = std::min(kLanes, (width - x) / 2);
    const auto [even, activity, lean] = pending[i];
    const bool adjacent = i + 1 < starts.size() && starts[i + 1] == x + Context::kWidth;
    const I32 next = load_as<I32>(&pending[i + 1].even) & -i32(adjacent);
    const I32 right = shuffle(even, next, [](int lane) { return lane + 1; });
    I32 odd{};
    if (count) {
      odd = decoder.decode(Context::context(activity + context.side_activity(even, right)),
                           Context::eighths(lean + context.side_lean(even, right)), count);
    }
    Context::merge(row + x, {even, odd});
  }
  shared = decoder;
}

template <class Value>
void decode_band(RansDecoder& decoder, Bands& bands, const Band& band, int segment, Pieces& pieces) {
  const RowRange rows = bands.segment_rows(band, segment);
  RowContext<Value> context(bands, band, segment);
  const Buffer<Pending> pending(band.stride / RowContext<Value>::kWidth);
  for (int y = rows.begin; y < rows.end; ++y) {
    if (y % kBlockHeight == 0) pieces.find(bands, band, y / kBlockHeight);
    if (!pieces.columns()) continue;
    if (y % kBlockHeight == 0) bands.open(band, y / kBlockHeight);
    context.start_row(y);
    decode_row(decoder, context, pieces.starts(), band.width, pending.data(),
               bands.writable_row<Value>(band, y));
  }
}

bool any_flag(const Bands& bands, int segment) {
  for (int index = 0; index < bands.count(); ++index) {
    const Band& band = bands[index];
    const RowRange rows = bands.segment_rows(band, segment);
    for (int y = rows.begin; y < rows.end; y += kBlockHeight) {
      const u8* flags = bands.flags(band, y / kBlockHeight);
      if (std::count(flags, flags + band.block_columns, 1)) return true;
    }
  }
  return false;
}

}  // namespace

void decode_segment(ByteView data, Bands& bands, int segment, const Tables& tables, int reduce) {
  decode_flags(take_sized(data), bands, segment, reduce);
  if (any_flag(bands, segment)) {
    RansSource source(data, tables);
    RansDecoder decoder(source);
    Pieces pieces;
    int index = 0;
    for (; index < bands.count() && bands[index].rule.level > reduce; ++index) {
      bands.visit([&]<class Value>(Value) {
        decode_band<Value>(decoder, bands, bands[index], segment, pieces);
      });
    }
    if (index == bands.count()) decoder.finish();
  } else if (reduce == 0 && !data.empty()) {
    throw Corrupt("an empty segment holds coded data");
  }
  bands.assume_predicted(segment);
  bands.set_predicted(segment, false);
}

}  // namespace gpc
