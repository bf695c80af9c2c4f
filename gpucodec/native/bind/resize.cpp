#include <numeric>

#include "bind/strided.hpp"
#include "common/threads.hpp"
#include "resize/blocks.hpp"

namespace gpc {

void bind_resize(nb::module_& m) {
  m.def(
      "resample",
      [](nb::list images, nb::list outs, const std::vector<bool>& flips, bool nearest,
         std::optional<Input<float>> levels, int threads) {
        HeldArrays held;
        const std::vector<Target> targets = held.targets(outs, flips, nearest, levels);
        std::vector<Strided> sources;
        for (const nb::handle image : images) sources.push_back(held.add(image, false));
        unlocked([&] {
          parallel_for(sources.size(), threads,
                       [&](size_t i) { resample(sources[i], false, targets.at(i)); });
        });
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  // An axis is the blocks that are in use, a matrix, and the first block wanted of the result.
  using Axis = std::tuple<int, Input<double>, int>;
  m.def("regroup_blocks", [](Input<i16> in, Input<u16> steps, Axis down, Axis across,
                             bool dequantized, Output<i16> out) {
    require(in.ndim() == 3 && out.ndim() == 3 && in.shape(2) == 64 && out.shape(2) == 64 &&
                steps.size() == 64 && out.size(),
            "bad blocks");
    const auto regrouping = [&](const Axis& axis, size_t side) {
      const auto& [blocks, matrix, first] = axis;
      require(blocks > 0 && size_t(blocks) <= in.shape(side) && first >= 0 && matrix.ndim() == 2 &&
                  matrix.shape(0) >= 8 && matrix.shape(1) >= 8,
              "bad axis");
      return Regrouping{int(matrix.shape(1) / 8),
                        int(matrix.shape(0) / 8),
                        matrix.data(),
                        {first, first + int(out.shape(side))}};
    };
    const Component part{1,
                         1,
                         8 * std::get<0>(down),
                         8 * std::get<0>(across),
                         int(in.shape(0)),
                         int(in.shape(1)),
                         const_cast<i16*>(in.data())};
    std::array<u8, 64> all;
    std::iota(all.begin(), all.end(), 0);
    const Regrouping rows = regrouping(down, 0), columns = regrouping(across, 1);
    unlocked(
        [&] { regroup_blocks(part, steps.data(), rows, columns, {out.data(), all, dequantized}); });
  });
  m.def("resizes_columns_first", resizes_columns_first);
  // For each result, as doubles: its first tap, their count, and the weights.
  m.def("resize_taps", [](int from, int to, bool nearest, bool mirrored) {
    const Taps taps(from, to, ResizeFilter(nearest), mirrored);
    std::vector<double> table;
    for (int i = 0; i < to; ++i) {
      table.insert(table.end(), {double(taps.first[size_t(i)]), double(taps.count[size_t(i)])});
      table.insert(table.end(), taps.weights_of(i), taps.weights_of(i) + taps.most);
    }
    return to_array(std::move(table));
  });
}

}  // namespace gpc
