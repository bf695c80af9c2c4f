#include "bind/common.hpp"
#include "common/fields.hpp"
#include "common/threads.hpp"
#include "entropy/band_coder.hpp"

namespace gpc {
namespace {

int checked_segment(const Bands& bands, int segment) {
  require(segment >= 0 && segment < bands.segments(), "no such segment");
  return segment;
}

void check_band(const Bands& bands, int index, size_t size) {
  require(index >= 0 && index < bands.count(), "no such band");
  require(size == size_t(bands[index].height) * size_t(bands[index].width), "bad band size");
}

}  // namespace

void bind_bands(nb::module_& m) {
  nb::class_<Bands>(m, "Bands")
      .def(nb::init<SharedLayout>())
      .def_prop_ro("layout", &Bands::layout)
      .def_prop_ro("segments", &Bands::segments)
      .def("flagged", [](Bands& bands) { return std::ranges::count(bands.all_flags(), 1); })
      .def(
          "write",
          [](Bands& bands, int index, Input<i32> values) {
            check_band(bands, index, values.size());
            bands.write(index, values.data());
          },
          Unlocked())
      .def(
          "read",
          [](const Bands& bands, int index, Output<i32> values) {
            check_band(bands, index, values.size());
            bands.read(index, values.data());
          },
          Unlocked())
      .def(
          "predict",
          [](Bands& bands, bool predicted) {
            for (int i = 0; i < bands.segments(); ++i) bands.set_predicted(i, predicted);
          },
          Unlocked())
      .def("symbols",
           [](Bands& bands, int segment) {
             auto [symbols, large] = segment_symbols(bands, checked_segment(bands, segment));
             return std::pair(to_array(std::move(symbols)), to_array(std::move(large)));
           })
      .def("histogram",
           [](Bands& bands, int segment) {
             const Histogram counts = unlocked(
                 [&] { return segment_histogram(bands, checked_segment(bands, segment)); });
             std::vector<u32> flat;
             for (const auto& context : counts)
               flat.insert(flat.end(), context.begin(), context.end());
             return to_array(std::move(flat));
           })
      .def("encode",
           [](Bands& bands, int threads) {
             return to_python(unlocked([&] { return encode_bands(bands, threads); }));
           })
      .def("decode", [](Bands& bands, nb::handle object, int threads) {
        const HeldBytes data(object);
        unlocked(
            [&] { decode_bands(Reader(view(data)).parts(bands.segments()), bands, 0, threads); });
      });
}

}  // namespace gpc
