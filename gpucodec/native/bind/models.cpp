#include "entropy/models.hpp"

#include "bind/common.hpp"

namespace gpc {
namespace {

// kind, unit rows, level, predictor, parent, references
using PlaceFields = std::tuple<std::string, int, int, int, int, std::vector<int>>;

std::vector<PlaceFields> to_fields(const std::vector<BandPlace>& places) {
  std::vector<PlaceFields> fields;
  for (const BandPlace& p : places)
    fields.emplace_back(p.kind, p.unit_rows, p.level, p.predictor, p.parent, p.references);
  return fields;
}

SharedLayout lay_out(const Model& model, const std::vector<PlaceFields>& fields, Input<i32> sizes,
                     int units, bool wide) {
  std::vector<BandPlace> places;
  for (const auto& [kind, unit_rows, level, predictor, parent, references] : fields)
    places.push_back({kind, unit_rows, level, predictor, parent, references});
  return model.layout(places, view(sizes), units, wide);
}

void make_model(Model* self, Input<u16> tables, const std::vector<std::string>& names,
                Input<i32> rules) {
  require(tables.nbytes() == sizeof(Tables) && rules.nbytes() == names.size() * sizeof(BandRule),
          "bad model");
  std::map<std::string, BandRule> kinds;
  for (size_t i = 0; i < names.size(); ++i)
    kinds[names[i]] = reinterpret_cast<const BandRule*>(rules.data())[i];
  new (self) Model(*reinterpret_cast<const Tables*>(tables.data()), std::move(kinds));
}

}  // namespace

void bind_models(nb::module_& m) {
  nb::class_<Layout>(m, "Layout").def_prop_ro("sizes", [](const Layout& layout) {
    std::vector<std::pair<int, int>> sizes;
    for (const Band& band : layout.bands) sizes.emplace_back(band.height, band.width);
    return sizes;
  });
  nb::class_<Model>(m, "Model")
      .def("__init__", make_model)
      .def("layout", lay_out)
      .def("wavelet_layout", &Model::wavelet_layout);
  nb::class_<Models>(m, "Models").def(nb::init<Model, Model, Model, Model, Model>());
  m.def("wavelet_bands", [](int channels, int levels, int predictor) {
    return to_fields(wavelet_bands(channels, levels, predictor));
  });
  m.def("jpeg_bands", [](const Sampling& sampling) { return to_fields(jpeg_bands(sampling)); });
  m.def("wavelet_band_sizes", wavelet_band_sizes);
}

}  // namespace gpc
