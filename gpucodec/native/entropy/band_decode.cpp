// Bytes to bands: contexts and rANS, a vector of columns at a time.
#include "common/threads.hpp"
#include "entropy/band_coder.hpp"
#include "entropy/band_context.hpp"
#include "entropy/block_flags.hpp"
#include "entropy/rans.hpp"

namespace gpc {
namespace {

// A row in two passes. Each first forms all its priors, and then decodes them in one run.
template <class Value>
class RowDecoder {
  using Context = RowContext<Value>;
  using Piece = typename Context::Piece;
  static constexpr int kStep = kCount<Vector<Value>>;

 public:
  explicit RowDecoder(size_t pieces)
      : priors_(Buffer<U32>::zeros(pieces + 2)),
        evens_(pieces + 2),
        odds_(pieces + 2),
        activity_(pieces),
        sign_context_(pieces) {}

  void decode(RansDecoder& decoder, const Context& context, const Pieces& pieces,
              Value* row) const {
    const std::span<const int> starts = pieces.starts();
    U32* priors = priors_.data();
    Piece* __restrict activity = activity_.data(), * __restrict sign_context = sign_context_.data();
    I32 *evens = evens_.data(), *odds = odds_.data();
    for (size_t i = 0; i < starts.size(); ++i) {
      Piece a, l;
      for (size_t v = 0; v < a.size(); ++v) {
        const auto known = context.outside(starts[i] + int(v) * kStep);
        a[v] = known.activity, l[v] = known.sign_context;
      }
      priors[i] = prior<0>(activity[i] = a, sign_context[i] = l);
    }
    run(decoder, (pieces.columns() + 1) / 2, evens);

    for (size_t i = 0; i < starts.size(); ++i) {
      const I32 next = evens[i + 1] & -i32(starts.data()[i + 1] == starts[i] + Context::kWidth);
      const Piece left = Context::merge(I32{}, evens[i]),
                  right = Context::merge(I32{}, shift_out(evens[i], next));
      Piece a, l;
      for (size_t v = 0; v < a.size(); ++v) {
        const auto known =
            context.with_sides({activity[i][v], sign_context[i][v]}, left[v], right[v]);
        a[v] = known.activity, l[v] = known.sign_context;
      }
      priors[i] = prior<1>(a, l);
    }
    odds[starts.size() - 1] = I32{};
    run(decoder, pieces.columns() / 2, odds);
    for (size_t i = 0; i < starts.size(); ++i) {
      const Piece values = Context::merge(evens[i], odds[i]);
      for (size_t v = 0; v < values.size(); ++v) store(row + starts[i] + v * kStep, values[v]);
    }
  }

 private:
  GPC_INLINE void run(RansDecoder& decoder, int count, I32* values) const {
    decoder.decode(reinterpret_cast<const Prior*>(priors_.data()), count,
                   reinterpret_cast<i32*>(values));
  }

  template <int Parity>
  static GPC_INLINE U32 prior(const Piece& activity, Piece sign_context) {
    for (auto& v : sign_context) v = Context::negative_chance(v);
    return U32(Context::table(Context::template columns<Parity>(activity)) << 16 |
               Context::template columns<Parity>(sign_context));
  }

  Buffer<U32> priors_;
  Buffer<I32> evens_, odds_;
  Buffer<Piece> activity_, sign_context_;
};

// Returns how many bands were decoded.
template <class Value>
int decode_values(RansDecoder& decoder, Bands& bands, int segment, int reduce) {
  const RowDecoder<Value> row_decoder(bands.widest() / RowContext<Value>::kWidth);
  Pieces pieces(bands);
  int index = 0;
  for (; index < bands.count() && bands[index].rule.level > reduce; ++index) {
    const Band& band = bands[index];
    const RowRange rows = bands.segment_rows(band, segment);
    RowContext<Value> context(bands, band, segment);
    for (int top = rows.begin; top < rows.end; top += kBlockHeight) {
      if (!pieces.find(band, top / kBlockHeight)) continue;
      bands.open(band, top / kBlockHeight);
      for (int y = top; y < std::min(top + kBlockHeight, rows.end); ++y) {
        context.start_row(y);
        row_decoder.decode(decoder, context, pieces, bands.writable_row<Value>(band, y));
      }
    }
  }
  return index;
}

void decode_segment(ByteView data, Bands& bands, int segment, int reduce) {
  decode_flags(take_sized(data), *bands.layout(), bands.all_flags(), segment, reduce);
  if (bands.flagged(segment)) {
    RansDecoder decoder(data, *bands.layout()->tables);
    const int decoded = bands.visit(
        [&]<class Value>(Value) { return decode_values<Value>(decoder, bands, segment, reduce); });
    if (decoded == bands.count()) decoder.finish();
  } else if (reduce == 0 && !data.empty()) {
    throw Corrupt("an empty segment holds coded data");
  }
  bands.assume_predicted(segment);
  bands.set_predicted(segment, false);
}

}  // namespace

void decode_bands(std::span<const ByteView> segments, Bands& bands, int reduce, int threads) {
  parallel_for(segments.size(), threads,
               [&](size_t i) { decode_segment(segments[i], bands, int(i), reduce); });
}

}  // namespace gpc
