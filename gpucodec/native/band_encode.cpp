// Bands to symbols, and symbols to bytes.
#include "band_coder.hpp"
#include "band_context.hpp"
#include "block_flags.hpp"
#include "rans.hpp"

namespace gpc {
namespace {

class SegmentSymbols {
 public:
  SegmentSymbols(Bands& bands, int segment) {
    bands.set_predicted(segment, true);
    size_t blocks = 0, widest = 0;
    for (int index = 0; index < bands.count(); ++index) {
      const Band& band = bands[index];
      const RowRange rows = bands.segment_rows(band, segment);
      for (int y = rows.begin; y < rows.end; y += kBlockHeight) {
        const u8* flags = bands.flags(band, y / kBlockHeight);
        blocks += size_t(std::count(flags, flags + band.block_columns, 1));
      }
      widest = std::max(widest, band.stride);
    }
    symbols_ = Buffer<u16>(blocks * kBlockWidth * kBlockHeight + kBlockWidth);
    odd_ = Buffer<u16>(widest / 2);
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
    for (int y = rows.begin; y < rows.end; ++y) {
      if (y % kBlockHeight == 0) pieces_.find(bands, band, y / kBlockHeight);
      if (!pieces_.columns()) continue;
      context.start_row(y);
      add_row(context, bands.row<Value>(band, y));
    }
  }

  // Tokens above 15 are left at 15, for add_large to correct.
  template <class Context>
  static GPC_INLINE I32 symbol(I32 value, I32 activity, I32 lean) {
    return make_symbol(Context::context(activity), vmin(vabs(value), splat(kDirectTokens - 1)),
                       Context::eighths(lean), I32(U32(value) >> 31));
  }

  template <class Value>
  void add_row(const RowContext<Value>& context, const Value* row) {
    using Context = RowContext<Value>;
    u16* const even_out = symbols_.data() + count_;
    u16* const odd_out = odd_.data();
    const size_t even_count = size_t(pieces_.columns() + 1) / 2;
    const size_t odd_count = size_t(pieces_.columns()) / 2;
    I32 any{};
    size_t at = 0;
    for (const int x : pieces_.starts()) {
      const auto [even, odd] = Context::split(row + x);
      const I32 right = Context::split(row + x + 2).even;
      const Columns activity = context.activity(x), lean = context.lean(x);
      store_narrow(even_out + at, symbol<Context>(even, activity.even, lean.even));
      store_narrow(odd_out + at,
                   symbol<Context>(odd, activity.odd + context.side_activity(even, right),
                                   lean.odd + context.side_lean(even, right)));
      any |= vabs(even) | vabs(odd);
      at += kLanes;
    }
    std::copy_n(odd_out, odd_count, even_out + even_count);
    count_ += even_count + odd_count;
    if (bits_greater(any, splat(kDirectTokens - 1))) {
      add_large(row, even_out);
      add_large(row + 1, even_out + even_count);
    }
  }

  // Completes the symbols of every second value of `row`.
  template <class Value>
  void add_large(const Value* row, u16* symbols) {
    for (const int x : pieces_.starts()) {
      const I32 magnitudes = vabs(RowContext<Value>::split(row + x).even);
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

Bytes encode_symbols(Bands& bands, int segment, const Tables& tables, Symbols symbols) {
  Bytes out;
  put_sized(out, encode_flags(bands, segment));
  if (!symbols.symbols.empty()) rans_encode(symbols, tables, out);
  return out;
}

Bytes encode_segment(Bands& bands, int segment, const Tables& tables) {
  return encode_symbols(bands, segment, tables, SegmentSymbols(bands, segment).view());
}

Histogram segment_histogram(Bands& bands, int segment) {
  return count_tokens(SegmentSymbols(bands, segment).view().symbols);
}

}  // namespace gpc
