// Bands to symbols, and symbols to bytes.
#include "common/threads.hpp"
#include "entropy/band_coder.hpp"
#include "entropy/band_context.hpp"
#include "entropy/block_flags.hpp"
#include "entropy/rans_encode.hpp"

namespace gpc {
namespace {

class SegmentSymbols {
 public:
  SegmentSymbols(Bands& bands, int segment)
      : listed_size_(bands.widest() / 2 + kWords),
        odd_(listed_size_),
        listed_(listed_size_),
        with_large_(bands.widest() / 8) {
    bands.set_predicted(segment, true);
    symbols_ = Buffer<u16>(bands.flagged(segment) * kBlockSize + kBlockWidth);
    bands.visit([&]<class Value>(Value) {
      SegmentContext<Value> context(bands, segment);
      for (int index = 0; index < bands.count(); ++index)
        context.for_rows(index, [&](int y) {
          add_row(context, bands.writable_row<Value>(bands[index], y),
                  bands[index].block_row_values());
        });
    });
  }

  Symbols view() const { return {{symbols_.data(), count_}, large_}; }

 private:
  // Tokens above 15 are left at 15, for add_large to correct. The row of blocks below, which is
  // so many values on, is fetched ahead.
  template <class Value>
  void add_row(const SegmentContext<Value>& context, const Value* row, size_t below) {
    using V = Vector<Value>;
    constexpr size_t kStep = kCount<V>;
    const std::span<const int> starts = context.starts();
    u16* __restrict const even_out = symbols_.data() + count_, * __restrict const odd_out =
                                                                   odd_.data();
    u32 *const first_large = with_large_.data(), *last_large = first_large;
    for (size_t i = 0; i < starts.size(); ++i) {
      const int x = starts[i];
      const auto put = [&](u16* out, V value, V table, V eighths) GPC_LAMBDA {
        const V token = smaller(capped_magnitude(value), splat<Value>(kDirectTokens - 1));
        store_narrow(out + i * kStep,
                     table | make_symbol(V{}, token, unless_zero(eighths, token), (value < 0) & 1));
      };
      fetch_around(row + x + below);
      const auto [even, odd] = load_pairs(row + x);
      const auto [even_activity, odd_activity] = context.activity(x);
      put(even_out, even, table_of(even_activity), context.even_eighths(i));
      const auto [table, eighths] =
          context.odd_prior(i, odd_activity, even, shift_out(even, load(row + x + 2 * kStep)));
      put(odd_out, odd, table, eighths);
      *last_large = u32(i);
      last_large += any((capped_magnitude(even) | capped_magnitude(odd)) >> 4);
      context.remember(i, x, even, odd);
    }
    if (last_large != first_large) {
      add_large<0>(row, starts, {first_large, last_large}, even_out);
      add_large<1>(row, starts, {first_large, last_large}, odd_out);
    }
    const size_t even_count = size_t(context.columns() + 1) / 2,
                 odd_count = size_t(context.columns()) / 2;
    for (size_t i = 0; i < odd_count; i += kStep)
      std::memcpy(even_out + even_count + i, odd_out + i, 2 * kStep);
    count_ += even_count + odd_count;
  }

  // Completes the symbols of every second column of some pieces, and lists their large magnitudes.
  template <int Parity, class Value>
  void add_large(const Value* row, std::span<const int> starts, std::span<const u32> pieces,
                 u16* symbols) {
    constexpr size_t kStep = kCount<Vector<Value>>;
    if constexpr (sizeof(Value) == 2) {
      u16 *const end = listed_.data() + listed_size_, *first = end;
      for (size_t k = pieces.size(); k--;) {
        u16* out = symbols + pieces[k] * kStep;
        const I16 magnitudes = vabs(load_pairs(row + starts[pieces[k]])[Parity]),
                  large = (magnitudes >> 4) != 0;
        store(out,
              I16(load(out)) + ((tokens_of(magnitudes) - i16{kDirectTokens - 1}) << 4 & large));
        prepend_words(first, magnitudes, large);
      }
      large_.insert(large_.end(), first, end);
    } else {
      for (const u32 piece : pieces) {
        for (size_t lane = 0; lane < kStep; ++lane) {
          const u32 magnitude = u32(std::abs(i64(row[size_t(starts[piece]) + 2 * lane + Parity])));
          if (magnitude < kDirectTokens) continue;
          require(token_of(magnitude) < kEscape, "a coefficient is too large to code");
          symbols[piece * kStep + lane] += u16((token_of(magnitude) - (kDirectTokens - 1)) << 4);
          large_.push_back(magnitude);
        }
      }
    }
  }

  size_t listed_size_;
  Buffer<u16> symbols_, odd_, listed_;
  Buffer<u32> with_large_;  // The pieces of a row that have a large magnitude.
  size_t count_ = 0;
  std::vector<u32> large_;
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
  const SegmentSymbols made(bands, segment);
  const auto costs = recent_costs(bands.layout()->tables);
  u64 sum = 0;
#pragma GCC unroll 4
  for (const u16 symbol : made.view().symbols) sum += (*costs)[symbol >> 4];
  return sum;
}

}  // namespace gpc
