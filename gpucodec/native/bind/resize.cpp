#include "bind/strided.hpp"
#include "common/threads.hpp"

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
