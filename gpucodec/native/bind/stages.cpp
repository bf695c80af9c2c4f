// The stages and what they take, for the CUDA back end, the tests and the fitting of models.
#include "bind/stages.hpp"

#include "codecs/host_stages.hpp"
#include "codecs/wavelet_format.hpp"
#include "wavelet/statistics.hpp"

namespace gpc {
namespace {

void make_transform(Transform* self, int levels, int arithmetic, float centre, float low,
                    float high, Input<float> matrices, Input<float> steps, Input<float> rounding) {
  require(levels >= 0 && levels <= kLevels && rounding.nbytes() == sizeof(Rounding),
          "bad transform");
  new (self) Transform{levels,
                       Arithmetic(arithmetic),
                       centre,
                       low,
                       high,
                       {view(matrices).begin(), view(matrices).end()},
                       {view(steps).begin(), view(steps).end()},
                       *reinterpret_cast<const Rounding*>(rounding.data())};
}

// HostStages trusts what the encoders give it. This checks what Python does.
class CheckedStages {
 public:
  explicit CheckedStages(std::vector<InputImage> images)
      : images_(std::move(images)), host(pictures(), 1) {}

  const std::vector<Job>& checked(const std::vector<Job>& jobs) const {
    for (const auto& [image, rows, t, layout] : jobs) {
      const Picture whole = to_picture(images_.at(size_t(image)));
      require(rows.begin >= 0 && rows.begin < rows.end && rows.end <= whole.height, "bad rows");
      const int channels = whole.channels;
      const auto sizes = wavelet_band_sizes(rows.end - rows.begin, whole.width, channels, t.levels);
      require(t.matrices.size() == size_t(round_up(channels, kGroup) * kGroup) &&
                  2 * t.steps.size() == sizes.size() && layout->bands.size() == t.steps.size(),
              "the job does not fit the picture");
      for (size_t i = 0; i < t.steps.size(); ++i) {
        const Band& band = layout->bands[i];
        require(band.width == sizes[2 * i + 1] && band.height == (band.width ? sizes[2 * i] : 0),
                "bad band size");
      }
      require(
          t.arithmetic != Arithmetic::kFixed || (whole.type == SampleType::kU8 && !layout->wide),
          "fixed point is for 8-bit pictures and 16-bit bands");
    }
    return jobs;
  }

 private:
  std::vector<Picture> pictures() const {
    std::vector<Picture> all;
    for (const InputImage& image : images_) all.push_back(to_picture(image));
    return all;
  }
  std::vector<InputImage> images_;

 public:
  HostStages host;
};

}  // namespace

void bind_stages(nb::module_& m) {
  nb::class_<Transform>(m, "Transform").def("__init__", make_transform);
  nb::class_<Job>(m, "Job").def("__init__", [](Job* self, int image, int top, int bottom,
                                               const Transform& transform, SharedLayout layout) {
    new (self) Job{image, {top, bottom}, transform, std::move(layout)};
  });
  using Samples = std::vector<std::tuple<int, float, float, int>>;
  nb::class_<CheckedStages>(m, "HostStages")
      .def(nb::init<std::vector<InputImage>>())
      .def("ranges",
           [](CheckedStages& s, const std::vector<int>& images) { return s.host.ranges(images); })
      .def("difference_products",
           [](CheckedStages& s, const Samples& fields) {
             std::vector<RowSample> samples;
             for (const auto& [image, centre, scale, interval] : fields)
               samples.push_back({image, centre, scale, interval});
             return s.host.difference_products(samples);
           })
      .def("colour_details",
           [](CheckedStages& s, const std::vector<std::pair<int, int>>& lattices) {
             nb::list arrays;
             for (auto& details : s.host.colour_details(lattices))
               arrays.append(to_array(std::move(details)));
             return arrays;
           })
      .def("probe",
           [](CheckedStages& s, const BandTable& table, const std::vector<float>& factors) {
             return s.host.probe(s.checked(table.jobs), factors);
           })
      .def(
          "analyse",
          [](CheckedStages& s, const BandTable& table) { s.host.analyse(s.checked(table.jobs)); },
          Unlocked())
      .def("encode", [](CheckedStages& s, const std::vector<int>& which) {
        nb::list coded;
        for (const auto& segments : s.host.encode(which)) coded.append(to_python(segments));
        return coded;
      });

  // The analysis of an 8-bit picture at one step, rotated by these difference products.
  m.def("wavelet_analysis",
        [](std::tuple<int, int, int> sides, double step, bool fixed, const std::vector<i64>& sums) {
          const auto [height, width, channels] = sides;
          WaveletParameters parameters{{nullptr, height, width, channels, SampleType::kU8}};
          parameters.set_codes({code_of(step)});
          parameters.fixed &= fixed;
          return parameters.forward(parameters.rotate(sums));
        });
  m.def("colour_weights", [](Input<i32> details) { return colour_weights(view(details)); });
}

}  // namespace gpc
