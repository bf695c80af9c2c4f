#include "resize/blocks.hpp"

#include <cmath>

#include "resize/taps.hpp"
#include "simd/vector.hpp"

namespace gpc {
namespace {

template <class T>
using Line = typename VectorOf<T, 8>::type;
template <class T>
struct Square {
  Line<T> rows[8];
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

// For each block of the result, the parts for a run of the source's: [source frequency][frequency].
template <class T>
class BlockMatrix {
 public:
  struct Run {
    int first, count;
    size_t part;
  };

  Square<T>* add(int first, int last) {
    runs.push_back({first, last - first + 1, parts.size()});
    parts.resize(parts.size() + size_t(runs.back().count));
    source = {std::min(source.begin, first), std::max(source.end, last + 1)};
    return &parts[runs.back().part];
  }

  std::vector<Run> runs;
  std::vector<Square<T>> parts;
  RowRange source{INT32_MAX, 0};
};

BlockMatrix<float> matrix_of(Stretch stretch, int side, bool mirrored) {
  const int begin = std::min(int(stretch.start), side - 1),
            end = std::clamp(int(std::ceil(stretch.start + stretch.length)), begin + 1, side);
  const Taps taps(end - begin, stretch.size, ResizeFilter::kBilinear, mirrored,
                  stretch.start - begin, std::min(stretch.length, end - stretch.start));
  BlockMatrix<float> matrix;
  std::vector<Square<float>> by_sample;
  for (int top = 0; top < taps.size; top += 8) {
    const auto sample = [&](int p) { return size_t(std::min(top + p, taps.size - 1)); };
    const size_t low = sample(mirrored ? 7 : 0), high = sample(mirrored ? 0 : 7);
    const int first = (begin + taps.first[low]) / 8,
              last = (begin + taps.first[high] + taps.count[high] - 1) / 8;
    Square<float>* parts = matrix.add(first, last);
    by_sample.assign(size_t(last - first + 1), {});
    for (int p = 0; p < 8; ++p) {
      for (int k = 0; k < taps.count[sample(p)]; ++k) {
        const size_t at = size_t(begin + taps.first[sample(p)] + k - 8 * first);
        by_sample[at / 8].rows[p] +=
            float(taps.weights_of(int(sample(p)))[k]) * load_as<Line<float>>(&kBasis[at % 8]);
      }
    }
    for (const Square<float>& own : by_sample) {
      for (size_t k = 0; k < 8; ++k) {
#pragma GCC unroll 8
        for (size_t p = 0; p < 8; ++p)
          parts->rows[k] += own.rows[p][k] * load_as<Line<float>>(&kBasis[p]);
      }
      ++parts;
    }
  }
  return matrix;
}

BlockMatrix<double> matrix_of(Regrouping own, int blocks) {
  BlockMatrix<double> matrix;
  for (int block = own.wanted.begin; block < own.wanted.end; ++block) {
    const auto source = [&](int j) { return std::min(block / own.to * own.from + j, blocks - 1); };
    Square<double>* parts = matrix.add(source(0), source(own.from - 1));
    const double* entry = own.matrix + block % own.to * 64 * own.from;
    for (int u = 0; u < 8; ++u) {
      for (int k = 0; k < 8 * own.from; ++k)
        parts[source(k / 8) - source(0)].rows[k % 8][u] += *entry++;
    }
  }
  return matrix;
}

// out[u] += weights[u] * line, for each u.
template <class T>
GPC_INLINE void add_outer(Line<T> (&out)[8], const T* weights, size_t step, Line<T> line) {
#pragma GCC unroll 8
  for (size_t u = 0; u < 8; ++u) out[u] += weights[u * step] * line;
}

template <class T>
GPC_INLINE Line<T> line_at(const i16* p) {
  i32 wide[8];
  for (int i = 0; i < 8; i += kLanes) store(wide + i, widen(p + i));
  return __builtin_convertvector(load_as<Line<i32>>(wide), Line<T>);
}

// The rows of a block that are not all zero, and a line that is zero in the columns that are.
GPC_INLINE u32 rows_in_use(const i16* block, Line<i16>& columns) {
  u32 set = 0;
#pragma GCC unroll 8
  for (int k = 0; k < 8; ++k) {
    set |= u32((load_as<u64>(block + 8 * k) | load_as<u64>(block + 8 * k + 4)) != 0) << k;
    columns |= load_as<Line<i16>>(block + 8 * k);
  }
  return set;
}

// Down the columns, for a row of blocks of the result, and then along it. Most of the high
// frequencies are zero, so each pass takes only the rows, or the columns, that are in use.
template <class T>
void multiply(const Component& in, const u16* steps, const BlockMatrix<T>& down,
              const BlockMatrix<T>& across, const BlockTarget& target) {
  const DeviceFloatMode mode;
  const size_t width = size_t(across.source.end - across.source.begin);
  Square<T> table, divisors;
  for (int i = 0; i < 64; ++i)
    table.rows[i / 8][i % 8] = steps[i], divisors.rows[i / 8][i % 8] = std::max<T>(steps[i], 1);
  struct Use {
    u32 rows, columns;
  };
  const Buffer<Use> uses(size_t(down.source.end - down.source.begin) * width);
  Use* next = uses.data();
  for (int y = down.source.begin; y < down.source.end; ++y) {
    for (int x = across.source.begin; x < across.source.end; ++x, ++next) {
      Line<i16> columns{};
      next->rows = rows_in_use(in.block(y, x), columns);
      I16 lanes{};
      store(&lanes, columns);
      next->columns = bits_nonzero(lanes);
    }
  }
  const Buffer<Square<T>> middle(width);
  const Buffer<u32> columns(width);
  bool is_natural = target.kept.size() == 64;
  for (size_t k = 0; is_natural && k < 64; ++k) is_natural = target.kept[k] == k;
  i16* out = target.out;
  for (const auto& row : down.runs) {
    for (size_t x = 0; x < width; ++x) {
      Square<T> sum{};
      u32 used = 0;
      for (int j = 0; j < row.count; ++j) {
        const i16* block = in.block(row.first + j, across.source.begin + int(x));
        const Use use = uses[size_t(row.first + j - down.source.begin) * width + x];
        const T* part = reinterpret_cast<const T*>(&down.parts[row.part + size_t(j)]);
        used |= use.columns;
        for (u32 set = use.rows; set; set &= set - 1) {
          const int k = std::countr_zero(set);
          add_outer<T>(sum.rows, part + 8 * k, 1, line_at<T>(block + 8 * k) * table.rows[k]);
        }
      }
      middle[x] = sum, columns[x] = used;
    }
    for (const auto& column : across.runs) {
      Square<T> sum{};
      for (size_t j = 0, x = size_t(column.first - across.source.begin); j < size_t(column.count);
           ++j, ++x) {
        for (u32 set = columns[x]; set; set &= set - 1) {
          const int k = std::countr_zero(set);
          add_outer<T>(sum.rows, reinterpret_cast<const T*>(&middle[x]) + k, 8,
                       across.parts[column.part + j].rows[k]);
        }
      }
      i32 whole[64];
#pragma GCC unroll 8
      for (int u = 0; u < 8; ++u) {
        constexpr T kRounder = sizeof(T) == 4 ? 0x1.8p23 : 0x1.8p52, kMost = 1 << 21;
        const Line<T> value = target.dequantized ? sum.rows[u] : sum.rows[u] / divisors.rows[u];
        const Line<T> bounded = larger(smaller(value, Line<T>{} + kMost), Line<T>{} - kMost);
        store(whole + 8 * u, __builtin_convertvector(bounded + kRounder - kRounder, Line<i32>));
      }
      if (is_natural) {
        for (int k = 0; k < 64; k += kLanes) store_narrow(out + k, load(whole + k));
        out += 64;
      } else {
        for (const u8 k : target.kept) *out++ = i16(whole[k]);
      }
    }
  }
}

}  // namespace

void resize_blocks(const Component& in, const u16* steps, Stretch down, Stretch across, bool flip,
                   const BlockTarget& target) {
  multiply(in, steps, matrix_of(down, in.height, false), matrix_of(across, in.width, flip), target);
}

void regroup_blocks(const Component& in, const u16* steps, Regrouping down, Regrouping across,
                    const BlockTarget& target) {
  multiply(in, steps, matrix_of(down, ceil_div(in.height, 8)),
           matrix_of(across, ceil_div(in.width, 8)), target);
}

}  // namespace gpc
