// A 22-bit weight is two 11-bit digits, so that a dot product of 16-bit pairs takes two taps.
#include "resize/bytes.hpp"

#include "simd/vector.hpp"

namespace gpc {
namespace {

constexpr int kDigitBits = 11;

// Whole weights, in pairs. Taps that weigh nothing are left out at either end.
class PairedTaps {
 public:
  PairedTaps(const Taps& taps)
      : first(taps.first),
        count(taps.count),
        pitch_(size_t(taps.most + 1)),
        whole_(size_t(taps.size) * pitch_) {
    for (size_t i = 0; i < first.size(); ++i) {
      const double* own = taps.weights_of(int(i));
      while (count[i] > 1 && !whole_weight(*own)) ++own, ++first[i], --count[i];
      while (count[i] > 1 && !whole_weight(own[count[i] - 1])) --count[i];
      std::transform(own, own + count[i], &whole_[i * pitch_], whole_weight);
    }
  }

  int pairs(size_t i) const { return (count[i] + 1) / 2; }
  // The high digits of a pair, and the low ones.
  std::array<i32, 2> digits(size_t i, int pair) const {
    const i32* w = &whole_[i * pitch_ + 2 * size_t(pair)];
    constexpr i32 kLow = (1 << kDigitBits) - 1;
    return {w[0] >> kDigitBits | w[1] >> kDigitBits << 16, (w[0] & kLow) | (w[1] & kLow) << 16};
  }

  std::vector<i32> first, count;

 private:
  size_t pitch_;
  std::vector<i32> whole_;
};

struct Sum {
  I32 high, low;

  static GPC_INLINE Sum of(I16 pairs, const I32* digits) {
    return {dot_pairs(pairs, I16(digits[0])), dot_pairs(pairs, I16(digits[1]))};
  }
  GPC_INLINE void operator+=(Sum other) { high += other.high, low += other.low; }
  // Twice the level, rounded down.
  GPC_INLINE I32 doubled() const {
    return (high + (low >> kDigitBits)) >> (kWeightBits - kDigitBits - 1);
  }
};

// Within each 16 bytes: the levels of the four sums in turn.
GPC_INLINE U8 levels_of(const Sum (&sums)[4]) {
  const auto halved = [&](int i) GPC_LAMBDA {
    return mean(pack_clamped(sums[i].doubled(), sums[i + 1].doubled()), I16{});
  };
  return pack_clamped(halved(0), halved(2));
}

// Along a row, each piece of a vector makes `each` neighbouring samples, from 16 bytes for each
// pair of taps. Four, unless the picture shrinks so much that their taps lie further apart.
class RowPlan {
 public:
  struct Group {
    U8 order;
    i32 start[kPieces], pairs;
    const I32* digits;
  };

  RowPlan(const Taps& taps, int channels) : samples(taps.size * channels), groups(size_t(samples)) {
    const PairedTaps paired(taps);
    const Buffer<i32> pixel{size_t(samples)}, place{size_t(samples)};
    int most_pairs = 0;
    for (size_t x = 0, i = 0; x < size_t(taps.size); ++x) {
      most_pairs = std::max(most_pairs, paired.pairs(x));
      for (int c = 0; c < channels; ++c, ++i)
        pixel[i] = i32(x), place[i] = paired.first[x] * channels + c;
    }
    const auto span_of = [&](int i) {
      return std::span(&place[size_t(i)], size_t(std::min(each, samples - i)));
    };
    for (int i = 0; i < samples;) {
      const auto [low, high] = std::ranges::minmax(span_of(i));
      high - low + channels < 16 ? i += each : (--each, i = 0);
    }
    count = ceil_div(samples, each * kPieces);
    digits_ = Buffer<I32>::zeros(2 * size_t(count) * size_t(most_pairs));
    for (int g = 0; g < count; ++g) {
      I32* digits = &digits_[2 * size_t(g) * size_t(most_pairs)];
      Group& group = groups[size_t(g)] = Group{U8{}, {}, 1, digits};
      u32* order = reinterpret_cast<u32*>(&group.order);
      for (int piece = 0, i = g * kPieces * each; piece < kPieces && i < samples; ++piece) {
        const auto own = span_of(i);
        group.start[piece] = std::ranges::min(own);
        for (int lane = 4 * piece; const i32 at : own) {
          const size_t x = size_t(pixel[size_t(i++)]);
          order[lane] = u32(at - group.start[piece]) * 0x10001 + (u32(channels) << 16) + 0x80008000;
          group.pairs = std::max(group.pairs, paired.pairs(x));
          for (int pair = 0; pair < paired.pairs(x); ++pair) {
            const auto [high, low] = paired.digits(x, pair);
            digits[2 * pair][lane] = high, digits[2 * pair + 1][lane] = low;
          }
          ++lane;
        }
      }
    }
  }

  int samples, each = 4, count;
  Buffer<Group> groups;

 private:
  Buffer<I32> digits_;
};

}  // namespace

// Four rows go together, so that a plan is read once for them.
void resize_byte_rows(const Strided& in, const Taps& taps, const Strided& out) {
  const RowPlan plan(taps, in.channels);
  const std::ptrdiff_t step = 2 * in.channels, each = plan.each, end = in.width * in.channels;
  for (int y = 0; y < in.height; y += 4) {
    const u8* from[4];
    u8* to[4];
    for (int r = 0; r < 4; ++r)
      from[r] = in.at(std::min(y + r, in.height - 1)),
      to[r] = out.at(std::min(y + r, in.height - 1));
    std::ptrdiff_t x = 0;
    for (const RowPlan::Group& group : std::span(plan.groups.data(), size_t(plan.count))) {
      std::ptrdiff_t starts[kPieces];
      std::copy_n(group.start, kPieces, starts);
      const auto term = [&](int r, const I32* digits) GPC_LAMBDA {
        const U8 bytes = load_pieces([&](int i) GPC_LAMBDA { return from[r] + starts[i]; });
        return Sum::of(I16(pick_bytes(bytes, group.order)), digits);
      };
      const I32* digits = group.digits;
      Sum sums[4] = {term(0, digits), term(1, digits), term(2, digits), term(3, digits)};
      for (int pair = 1; pair < group.pairs; ++pair) {
        for (std::ptrdiff_t& start : starts) start = std::min(start + step, end);
        digits += 2;
#pragma GCC unroll 4
        for (int r = 0; r < 4; ++r) sums[r] += term(r, digits);
      }
      const I32 levels = I32(levels_of(sums));
      if (each == 4) {
        const I32 by_row =
            shuffle(levels, levels, [](int i) { return i % kPieces * 4 + i / kPieces; });
        const auto rows = load_as<std::array<std::array<u32, kPieces>, 4>>(&by_row);
#pragma GCC unroll 4
        for (size_t r = 0; r < 4; ++r) store(to[r] + x, rows[r]);
      } else {
#pragma GCC unroll 16
        for (int i = 0; i < kLanes; ++i) store(to[i % 4] + x + i / 4 * each, levels[i]);
      }
      x += each * kPieces;
    }
  }
}

void resize_byte_columns(const Strided& in, const Taps& taps, const Strided& out) {
  const PairedTaps paired(taps);
  const Buffer<I32> digits(size_t(taps.most + 1));
  const Buffer<const u8*> rows(size_t(taps.most + 1));
  for (size_t y = 0; y < size_t(taps.size); ++y) {
    const size_t count = 2 * size_t(paired.pairs(y));
    for (size_t k = 0; k < count; ++k) {
      rows[k] = in.at(std::min(paired.first[y] + int(k), in.height - 1));
      digits[k] = splat(paired.digits(y, int(k / 2))[k % 2]);
    }
    const auto make = [&](auto taken) GPC_LAMBDA {
      const u8 *const top = rows[0], *const second = rows[1];
      const I32 first_digits[2] = {digits[0], digits[1]};
      u8* const to = out.at(int(y));
      for (size_t x = 0, end = size_t(in.width * in.channels); x < end; x += kVectorBytes) {
        Sum sums[4];
        const auto weigh = [&](U8 a, U8 b, const I32* own, auto put) GPC_LAMBDA {
          const U8 low = unpack<0>(a, b), high = unpack<1>(a, b);
          put(sums[0], Sum::of(I16(unpack<0>(low, U8{})), own)),
              put(sums[1], Sum::of(I16(unpack<1>(low, U8{})), own));
          put(sums[2], Sum::of(I16(unpack<0>(high, U8{})), own)),
              put(sums[3], Sum::of(I16(unpack<1>(high, U8{})), own));
        };
        weigh(load(top + x), load(second + x), first_digits,
              [](Sum& sum, Sum term) GPC_LAMBDA { sum = term; });
        for (size_t k = 2; k < taken; k += 2)
          weigh(load(rows[k] + x), load(rows[k + 1] + x), &digits[k],
                [](Sum& sum, Sum term) GPC_LAMBDA { sum += term; });
        store(to + x, levels_of(sums));
      }
    };
    count == 2 ? make(std::integral_constant<size_t, 2>()) : make(count);
  }
}

}  // namespace gpc
