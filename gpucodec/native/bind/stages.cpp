// The stages and what they take, for the CUDA back end, the tests and the fitting of models.
#include "bind/stages.hpp"

#include "codecs/host_stages.hpp"
#include "codecs/visual.hpp"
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

// The stages trust what the encoders give them. This checks what Python does.
class CheckedStages {
 public:
  // On the host; or through a `device` that holds these images.
  CheckedStages(std::vector<InputImage> images, nb::object device)
      : images_(std::move(images)), device_(std::move(device)) {
    if (device_.is_none()) {
      stages = std::make_unique<HostStages>(pictures(), 1);
    } else {
      stages = std::make_unique<PythonStages>(device_);
    }
  }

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
  nb::object device_;

 public:
  std::unique_ptr<Stages> stages;
};

using SampleFields = std::vector<std::tuple<int, float, float, int>>;

std::vector<RowSample> samples_of(const SampleFields& fields) {
  std::vector<RowSample> samples;
  for (const auto& [image, centre, scale, interval] : fields)
    samples.push_back({image, centre, scale, interval});
  return samples;
}

}  // namespace

void bind_stages(nb::module_& m) {
  nb::class_<Transform>(m, "Transform").def("__init__", make_transform);
  nb::class_<Job>(m, "Job").def("__init__", [](Job* self, int image, int top, int bottom,
                                               const Transform& transform, SharedLayout layout) {
    new (self) Job{image, {top, bottom}, transform, std::move(layout)};
  });
  nb::class_<CheckedStages>(m, "Stages")
      .def(nb::init<std::vector<InputImage>, nb::object>(), nb::arg(), nb::arg().none())
      .def("ranges", [](CheckedStages& s,
                        const std::vector<int>& images) { return s.stages->ranges(images); })
      .def("difference_products",
           [](CheckedStages& s, const SampleFields& fields) {
             return s.stages->difference_products(samples_of(fields));
           })
      .def("cell_activities",
           [](CheckedStages& s, const SampleFields& fields) {
             return s.stages->cell_activities(samples_of(fields));
           })
      .def("colour_details",
           [](CheckedStages& s, const std::vector<std::pair<int, int>>& lattices) {
             nb::list arrays;
             for (auto& details : s.stages->colour_details(lattices))
               arrays.append(to_array(std::move(details)));
             return arrays;
           })
      .def("probe",
           [](CheckedStages& s, const BandTable& table, const std::vector<float>& factors) {
             return s.stages->probe(s.checked(table.jobs), factors);
           })
      .def(
          "analyse",
          [](CheckedStages& s, const BandTable& table) {
            s.stages->analyse(s.checked(table.jobs));
          },
          Unlocked())
      .def("encode", [](CheckedStages& s, const std::vector<int>& which) {
        nb::list coded;
        for (const auto& segments : s.stages->encode(which)) coded.append(to_python(segments));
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
  // The same under the visual tuning. Returns it at that step, and at one so many times finer.
  m.def("visual_analysis", [](InputImage image, double step, float finer) {
    const Picture picture = to_picture(image);
    require(picture.type == SampleType::kU8 && picture.channels == 3, "the picture is not RGB");
    const VisualAxes found = visual_axes(difference_products(picture, 127.5f, 4, 1), 3);
    WaveletParameters parameters{picture, {}, found.axes};
    for (const double scale : found.scales) parameters.codes.push_back(code_of(step * scale));
    parameters.visual = true;
    parameters.map =
        std::make_shared<StepMap>(grade_cells(cell_activities(picture, 0, 1), picture));
    Transform coarse = parameters.forward(found.matrix), fine = coarse;
    for (float& own : fine.steps) own /= finer;
    return std::pair(coarse, fine);
  });
  m.def("colour_weights", [](Input<i32> details) { return colour_weights(view(details)); });
}

}  // namespace gpc
