#include "bind/common.hpp"
#include "entropy/band_coder.hpp"

namespace gpc {
namespace {

const Tables& to_tables(const Input<u16>& array) {
  require(array.nbytes() == sizeof(Tables), "bad table size");
  return *reinterpret_cast<const Tables*>(array.data());
}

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
      .def("__init__",
           [](Bands* self, Input<i32> rules, Input<i32> sizes, int segment_units, bool wide) {
             require(rules.nbytes() % sizeof(BandRule) == 0, "bad rule size");
             const auto* first = reinterpret_cast<const BandRule*>(rules.data());
             new (self) Bands({first, rules.nbytes() / sizeof(BandRule)}, view(sizes),
                              segment_units, wide);
           })
      .def_prop_ro("segments", &Bands::segments)
      .def("flagged", [](Bands& bands) { return std::ranges::count(bands.all_flags(), 1); })
      .def("set_flags",
           [](Bands& bands, Input<u8> flags) {
             require(flags.size() == bands.all_flags().size(), "bad flag count");
             std::ranges::transform(view(flags), bands.all_flags().begin(),
                                    [](u8 f) { return f != 0; });
           })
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
          "pack",
          [](Bands& bands, Output<u8> out, Output<i32> places) {
            const size_t block = kBlockWidth * kBlockHeight * (bands.wide() ? 4 : 2);
            require(out.size() >= size_t(std::ranges::count(bands.all_flags(), 1)) * block &&
                        places.size() == bands.all_flags().size(),
                    "bad room for blocks");
            bands.pack(out.data(), places.data());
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
           [](Bands& bands, int segment, Input<u16> tables) {
             return to_python(unlocked([&] {
               return encode_segment(bands, checked_segment(bands, segment), to_tables(tables));
             }));
           })
      .def("encode_symbols",
           [](Bands& bands, int segment, Input<u16> tables, Input<u16> symbols, Input<u32> large) {
             return to_python(unlocked([&] {
               return encode_symbols(bands, checked_segment(bands, segment), to_tables(tables),
                                     {view(symbols), view(large)});
             }));
           })
      .def("decode",
           [](Bands& bands, int segment, Input<u16> tables, nb::handle object, int reduce) {
             const HeldBytes data(object);
             unlocked([&] {
               decode_segment(view(data), bands, checked_segment(bands, segment), to_tables(tables),
                              reduce);
             });
           });

  m.def("token_costs", [](Input<u16> tables) {
    for (const Frequencies& table : to_tables(tables)) check_table(table);
    const auto costs = token_costs(to_tables(tables));
    return to_array(std::vector(costs.begin(), costs.end()));
  });
}

}  // namespace gpc
