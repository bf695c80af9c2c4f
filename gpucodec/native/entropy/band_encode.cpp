// Bands to symbols, and symbols to bytes.
#include "common/threads.hpp"
#include "entropy/band_coder.hpp"
#include "entropy/band_context.hpp"
#include "entropy/block_flags.hpp"
#include "entropy/rans.hpp"

namespace gpc {
namespace {

class SegmentSymbols {
 public:
  SegmentSymbols(Bands& bands, int segment) : odd_(bands.widest() / 2), pieces_(bands) {
    bands.set_predicted(segment, true);
    symbols_ = Buffer<u16>(bands.flagged(segment) * kBlockWidth * kBlockHeight + kBlockWidth);
    for (int index = 0; index < bands.count(); ++index) {
      bands.visit([&]<class Value>(Value) { add_band<Value>(bands, bands[index], segment); });
    }
  }

  Symbols view() const { return {{symbols_.data(), count_}, large_}; }

 private:
  template <class Value>
  void add_band(const Bands& bands, const Band& band, int segment) {
    const RowRange rows = bands.segment_rows(band, segment);
    RowContext<Value> context(bands, band, segment);
    for (int top = rows.begin; top < rows.end; top += kBlockHeight) {
      if (!pieces_.find(band, top / kBlockHeight)) continue;
      for (int y = top; y < std::min(top + kBlockHeight, rows.end); ++y) {
        context.start_row(y);
        add_row(context, bands.row<Value>(band, y));
      }
    }
  }

  // Tokens above 15 are left at 15, for add_large to correct.
  template <class Value>
  void add_row(const RowContext<Value>& context, const Value* row) {
    using Context = RowContext<Value>;
    using V = Vector<Value>;
    u16* __restrict const even_out = symbols_.data() + count_;
    u16* __restrict const odd_out = odd_.data();
    const size_t even_count = size_t(pieces_.columns() + 1) / 2;
    const size_t odd_count = size_t(pieces_.columns()) / 2;
    V all{};
    size_t at = 0;
    for (const int start : pieces_.starts()) {
      typename Context::Piece activity, rest;
      for (size_t v = 0; v < rest.size(); ++v) {
        const int x = start + int(v) * kCount<V>;
        const auto known =
            context.with_sides(context.outside(x), load(row + x - 1), load(row + x + 1));
        const V value = load(row + x),
                token = smaller(Context::capped(value), splat<Value>(kDirectTokens - 1));
        activity[v] = known.activity;
        rest[v] = make_symbol(V{}, token, unless_zero(negative_eighths(known.sign_context), token),
                              (value < 0) & 1);
        all |= vabs(value);
      }
      const auto symbols = [&]<int Parity>() GPC_LAMBDA {
        return Context::table(Context::template columns<Parity>(activity)) |
               Context::template columns<Parity>(rest);
      };
      store_words(even_out + at, odd_out + at, symbols.template operator()<0>(),
                  symbols.template operator()<1>());
      at += kLanes;
    }
    for (size_t i = 0; i < odd_count; i += kLanes)
      std::memcpy(even_out + even_count + i, odd_out + i, 2 * kLanes);
    count_ += even_count + odd_count;
    if (any(all >> 4)) {
      add_large(row, even_out);
      add_large(row + 1, even_out + even_count);
    }
  }

  // Completes the symbols of every second value of `row`.
  template <class Value>
  void add_large(const Value* row, u16* symbols) {
    for (const int x : pieces_.starts()) {
      typename RowContext<Value>::Piece piece;
      for (size_t v = 0; v < piece.size(); ++v) piece[v] = vabs(load(row + x + v * kLanes));
      const I32 magnitudes = RowContext<Value>::template columns<0>(piece);
      for (u32 set = bits_greater(magnitudes, splat(kDirectTokens - 1)); set; set &= set - 1) {
        const int lane = std::countr_zero(set);
        const u32 magnitude = u32(std::abs(row[x + 2 * lane]));
        require(token_of(magnitude) < kEscape, "a coefficient is too large to code");
        symbols[lane] = u16(symbols[lane] + ((token_of(magnitude) - (kDirectTokens - 1)) << 4));
        large_.push_back(magnitude);
      }
      symbols += kLanes;
    }
  }

  Buffer<u16> symbols_, odd_;
  size_t count_ = 0;
  std::vector<u32> large_;
  Pieces pieces_;
};

}  // namespace

Bytes encode_symbols(const Layout& layout, ByteView flags, int segment, Symbols symbols) {
  Bytes out;
  put_sized(out, encode_flags(layout, flags, segment));
  if (!symbols.symbols.empty()) rans_encode(symbols, *layout.tables, out);
  return out;
}

std::vector<Bytes> encode_bands(Bands& bands, int threads) {
  std::vector<Bytes> segments(size_t(bands.segments()));
  parallel_for(segments.size(), threads, [&](size_t i) {
    segments[i] = encode_symbols(*bands.layout(), bands.all_flags(), int(i),
                                 SegmentSymbols(bands, int(i)).view());
  });
  return segments;
}

std::pair<std::vector<u16>, std::vector<u32>> segment_symbols(Bands& bands, int segment) {
  const SegmentSymbols made(bands, segment);
  const auto [symbols, large] = made.view();
  return {{symbols.begin(), symbols.end()}, {large.begin(), large.end()}};
}

Histogram segment_histogram(Bands& bands, int segment) {
  return count_tokens(SegmentSymbols(bands, segment).view().symbols);
}

u64 segment_cost(Bands& bands, int segment) {
  return symbols_cost(SegmentSymbols(bands, segment).view().symbols, bands.layout()->tables);
}

}  // namespace gpc
