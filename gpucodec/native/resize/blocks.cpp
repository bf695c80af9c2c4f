#include "resize/blocks.hpp"

#include <cmath>

#include "resize/taps.hpp"
#include "simd/vector.hpp"

namespace gpc {
namespace {

using Line = VectorOf<float, 8>::type;
using Words = VectorOf<i16, 8>::type;
constexpr int kVectors = 64 / kLanes;  // Of 32-bit lanes, in a block.
constexpr int kWeightBits = 14;

// Eight lines, in twos, so that one multiplication takes a pair: [line / 2][place][line % 2].
struct Paired {
  i16 pairs[4][16];

  GPC_INLINE void set(int pair, Words even, Words odd) {
    store(pairs[pair], interleave<0>(even, odd));
    store(pairs[pair] + 8, interleave<1>(even, odd));
  }
};

struct Sums {
  I32 vectors[kVectors];

  // Line u gains the pair of `factors` at u * step, times the two lines in `pair`.
  GPC_INLINE void add(const i16* factors, size_t step, const i16* pair) {
    const auto factor = [&](int u)
                            GPC_LAMBDA { return splat(load_as<i32>(factors + size_t(u) * step)); };
#pragma GCC unroll 16
    for (int k = 0; k < kVectors; ++k) {
      I32 own = factor(k * kLanes / 8);
      if constexpr (kLanes > 8) own = lane_numbers() < 8 ? own : factor(k * kLanes / 8 + 1);
      const I16 lines = kPieces == 2 ? load(pair) : I16(load_pieces([&](int i) GPC_LAMBDA {
        return pair + (k * kPieces + i) % 2 * 8;
      }));
      vectors[k] += dot_pairs(I16(own), lines);
    }
  }
  // Writes f(sum) for each, with clamping.
  template <class F>
  GPC_INLINE void narrow(i16* out, F f) const {
#pragma GCC unroll 8
    for (int k = 0; k < 64 / kWords; ++k)
      store(out + k * kWords, in_order(pack_clamped(f(vectors[2 * k]), f(vectors[2 * k + 1]))));
  }
};

// kBasis[sample][frequency], from cos(k pi / 16) / 2.
constexpr auto kBasis = [] {
  constexpr double kCosines[9] = {0.5,          0.4903926402, 0.4619397663,
                                  0.4157348062, 0.3535533906, 0.2777851165,
                                  0.1913417162, 0.0975451610, 0};
  std::array<std::array<float, 8>, 8> basis{};
  for (size_t i = 0; i < 64; ++i) {
    const size_t turn = (2 * (i / 8) + 1) * (i % 8) % 32, k = std::min(turn, 32 - turn);
    basis[i / 8][i % 8] = float(i % 8 == 0 ? kCosines[4]
                                : k <= 8   ? kCosines[k]
                                           : -kCosines[16 - k]);
  }
  return basis;
}();

// For each block of the result, the parts for a run of the source's. A part has a line for each of
// the source's frequencies.
class BlockMatrix {
 public:
  struct Run {
    int first, count;
    size_t part;
  };

  Paired* add(int first, int last) {
    runs.push_back({first, last - first + 1, parts.size()});
    parts.resize(parts.size() + size_t(runs.back().count));
    source = {std::min(source.begin, first), std::max(source.end, last + 1)};
    return &parts[runs.back().part];
  }

  std::vector<Run> runs;
  std::vector<Paired> parts;
  RowRange source{INT32_MAX, 0};
};

BlockMatrix matrix_of(Stretch stretch, int side, bool mirrored) {
  const int begin = std::min(int(stretch.start), side - 1),
            end = std::clamp(int(std::ceil(stretch.start + stretch.length)), begin + 1, side);
  const Taps taps(end - begin, stretch.size, ResizeFilter::kBilinear, mirrored,
                  stretch.start - begin, std::min(stretch.length, end - stretch.start));
  BlockMatrix matrix;
  std::vector<std::array<Line, 8>> by_sample;
  for (int top = 0; top < taps.size; top += 8) {
    const auto sample = [&](int p) { return size_t(std::min(top + p, taps.size - 1)); };
    const size_t low = sample(mirrored ? 7 : 0), high = sample(mirrored ? 0 : 7);
    const int first = (begin + taps.first[low]) / 8,
              last = (begin + taps.first[high] + taps.count[high] - 1) / 8;
    Paired* parts = matrix.add(first, last);
    by_sample.assign(size_t(last - first + 1), {});
    for (int p = 0; p < 8; ++p) {
      for (int k = 0; k < taps.count[sample(p)]; ++k) {
        const size_t at = size_t(begin + taps.first[sample(p)] + k - 8 * first);
        by_sample[at / 8][size_t(p)] +=
            float(taps.weights_of(int(sample(p)))[k]) * load_as<Line>(&kBasis[at % 8]);
      }
    }
    for (const auto& own : by_sample) {
      const auto line = [&](size_t k) GPC_LAMBDA {
        Line sum{};
#pragma GCC unroll 8
        for (size_t p = 0; p < 8; ++p) sum += own[p][k] * load_as<Line>(&kBasis[p]);
        sum =
            sum * float(1 << kWeightBits) + 0x1.8p23f;  // Its low bits are now the nearest integer.
        return __builtin_convertvector(load_as<VectorOf<i32, 8>::type>(&sum), Words);
      };
      for (size_t k = 0; k < 4; ++k) parts->set(int(k), line(2 * k), line(2 * k + 1));
      ++parts;
    }
  }
  return matrix;
}

BlockMatrix matrix_of(Regrouping own, int blocks) {
  BlockMatrix matrix;
  for (int block = own.wanted.begin; block < own.wanted.end; ++block) {
    const auto source = [&](int j) { return std::min(block / own.to * own.from + j, blocks - 1); };
    Paired* parts = matrix.add(source(0), source(own.from - 1));
    const double* entry = own.matrix + block % own.to * 64 * own.from;
    for (int u = 0; u < 8; ++u) {
      for (int k = 0; k < 8 * own.from; ++k) {
        i16& weight = parts[source(k / 8) - source(0)].pairs[k % 8 / 2][2 * u + k % 2];
        weight = i16(weight + int(*entry++ * (1 << kWeightBits)));
      }
    }
  }
  return matrix;
}

// `sums` have so many bits after the point. Ties go to the even.
template <int Bits>
GPC_INLINE void put(const Sums& sums, const u16* steps, bool is_natural, BlockTarget& target) {
  i16 block[64];
  i16* out = is_natural ? target.out : block;
  if (target.dequantized) {
    sums.narrow(out, [](I32 v) GPC_LAMBDA {
      return (v + ((1 << (Bits - 1)) - 1) + (v >> Bits & 1)) >> Bits;
    });
  } else {
    const auto values = load_as<std::array<i32, 64>>(&sums);
    for (size_t k = 0; k < 64; ++k) {
      const double divisor = double(std::max<int>(steps[k], 1)) * (1 << Bits);
      out[k] = i16(i32(values[k] / divisor + 0x1.8p52 - 0x1.8p52));
    }
  }
  for (size_t k = 0; !is_natural && k < target.kept.size(); ++k)
    target.out[k] = block[target.kept[k]];
  target.out += target.kept.size();
}

// Down the columns, for a row of blocks of the result, and then along it. What lies between the
// passes is rounded to eighths; or if `Exact`, is kept as a whole part and a fraction.
//
// The coefficients of 8-bit samples are under 2^11, and a result's weights sum to under 8 in
// magnitude, so nothing overflows. Those of a wild file wrap, alike on every machine.
template <bool Exact>
void multiply(const Component& in, const u16* steps, const BlockMatrix& down,
              const BlockMatrix& across, BlockTarget target) {
  const DeviceFloatMode mode;
  const size_t width = size_t(across.source.end - across.source.begin);
  size_t most = 0;
  for (const auto& row : down.runs) most = std::max(most, size_t(row.count));
  const Buffer<Paired> ring(most * width);  // The latest rows of the source, dequantised.
  std::vector<int> held(most, -1);
  const auto row_at = [&](int y) {
    Paired* row = &ring[size_t(y) % most * width];
    if (std::exchange(held[size_t(y) % most], y) == y) return row;
    for (size_t x = 0; x < width; ++x) {
      const i16* block = in.block(y, across.source.begin + int(x));
      const auto line = [&](int k) GPC_LAMBDA {
        return load_as<Words>(block + 8 * k) * load_as<Words>(steps + 8 * k);
      };
      for (int k = 0; k < 4; ++k) row[x].set(k, line(2 * k), line(2 * k + 1));
    }
    return row;
  };
  const Buffer<i16> wholes(64 * width), fractions(Exact ? 64 * width : 0);
  std::vector<const Paired*> rows(most);
  bool is_natural = target.kept.size() == 64;
  for (size_t k = 0; is_natural && k < 64; ++k) is_natural = target.kept[k] == k;
  for (const auto& row : down.runs) {
    for (int j = 0; j < row.count; ++j) rows[size_t(j)] = row_at(row.first + j);
    for (size_t x = 0; x < width; ++x) {
      Sums sums{};
      for (size_t j = 0; j < size_t(row.count); ++j) {
#pragma GCC unroll 1
        for (int k = 0; k < 4; ++k)
          sums.add(down.parts[row.part + j].pairs[k], 2, rows[j][x].pairs[k]);
      }
      sums.narrow(&wholes[64 * x], [](I32 v) GPC_LAMBDA {
        return Exact ? v >> kWeightBits : (v + (1 << (kWeightBits - 4))) >> (kWeightBits - 3);
      });
      if constexpr (Exact)
        sums.narrow(&fractions[64 * x],
                    [](I32 v) GPC_LAMBDA { return v & ((1 << kWeightBits) - 1); });
    }
    for (const auto& column : across.runs) {
      const auto along = [&](const Buffer<i16>& middle, Sums& sums) GPC_LAMBDA {
        const i16* block = &middle[64 * size_t(column.first - across.source.begin)];
        for (size_t j = 0; j < size_t(column.count); ++j, block += 64) {
#pragma GCC unroll 1
          for (int k = 0; k < 4; ++k)
            sums.add(block + 2 * k, 8, across.parts[column.part + j].pairs[k]);
        }
      };
      Sums sums{};
      along(wholes, sums);
      if constexpr (Exact) {  // The last bit says whether anything lies below it.
        Sums small{};
        along(fractions, small);
        for (int k = 0; k < kVectors; ++k) {
          I32 &own = sums.vectors[k], rest = small.vectors[k];
          own = 2 * (own + (rest >> kWeightBits)) - (rest << (32 - kWeightBits) != 0);
        }
      }
      put<kWeightBits + (Exact ? 1 : 3)>(sums, steps, is_natural, target);
    }
  }
}

}  // namespace

void resize_blocks(const Component& in, const u16* steps, Stretch down, Stretch across, bool flip,
                   const BlockTarget& target) {
  multiply<false>(in, steps, matrix_of(down, in.height, false), matrix_of(across, in.width, flip),
                  target);
}

void regroup_blocks(const Component& in, const u16* steps, Regrouping down, Regrouping across,
                    const BlockTarget& target) {
  multiply<true>(in, steps, matrix_of(down, ceil_div(in.height, 8)),
                 matrix_of(across, ceil_div(in.width, 8)), target);
}

}  // namespace gpc
