#include "bind/stages.hpp"
#include "codecs/encoders.hpp"
#include "codecs/rate_control.hpp"
#include "common/threads.hpp"
#include "wavelet/statistics.hpp"

namespace gpc {
namespace {

// Those of a list that are NumPy arrays which one file can hold as they are. It keeps them alive.
class PlainImages {
 public:
  PlainImages(nb::list images, bool channels_first) : count_(images.size()) {
    buffers_.reserve(count_);
    for (size_t i = 0; i < count_; ++i) {
      const nb::object image = images[i];
      if (!PyObject_TypeCheck(image.ptr(), reinterpret_cast<PyTypeObject*>(numpy().ndarray.ptr())))
        continue;
      if (PyObject_GetBuffer(image.ptr(), &buffers_.emplace_back(), PyBUF_RECORDS_RO)) {
        PyErr_Clear(), buffers_.pop_back();
      } else if (const auto source = describe(buffers_.back(), channels_first)) {
        sources_.push_back(*source), places_.push_back(i), samples += source->picture.samples();
      }
    }
  }
  PlainImages(const PlainImages&) = delete;
  ~PlainImages() {
    for (Py_buffer& buffer : buffers_) PyBuffer_Release(&buffer);
  }

  bool is_all() const { return sources_.size() == count_; }

  // None for an image that is not plain, or that the encoder leaves to its caller.
  nb::list encode(const Encoder& encoder, int threads) const {
    nb::list files;
    for (size_t i = 0; i < count_; ++i) files.append(nb::none());
    in_parts(
        sources_.size(), threads, [&](size_t i) { return sources_[i].picture.samples(); },
        [&](size_t begin, size_t end) {
          auto results = unlocked([&] {
            return encode_on_host(encoder, std::span(sources_).subspan(begin, end - begin), false,
                                  threads);
          });
          for (Encoded& result : results) {
            const Bytes file = std::move(result.file);
            if (!file.empty() && !result.over_budget) files[places_[begin]] = to_python(file);
            ++begin;
          }
        });
    return files;
  }

  size_t samples = 0;

 private:
  static std::optional<Source> describe(const Py_buffer& b, bool channels_first) {
    const size_t type = std::string_view("BHhf").find(b.format);  // Unaligned arrays say more.
    if (type > 3 || std::strlen(b.format) != 1 || (b.ndim != 2 && b.ndim != 3)) return {};
    const int down = channels_first && b.ndim == 3, deep = down ? 0 : 2;
    const Py_ssize_t height = b.shape[down], width = b.shape[down + 1],
                     channels = b.ndim == 3 ? b.shape[deep] : 1;
    if (b.len == 0 || std::max(height, width) > kMostSide || channels > kMostChannels) return {};
    Source source{{b.buf, int(height), int(width), int(channels), SampleType(type)},
                  {1, int(type), int(height), int(width), b.ndim == 3 ? int(channels) : 0}};
    if (down || !PyBuffer_IsContiguous(&b, 'C'))
      source.strides = {b.strides[down], b.strides[down + 1], b.ndim == 3 ? b.strides[deep] : 0};
    return source;
  }

  size_t count_;
  std::vector<Py_buffer> buffers_;
  std::vector<Source> sources_;
  std::vector<size_t> places_;
};

// The header, and the table of ranks if histogram packing has seen the image.
using Framing = std::pair<FrontFields, std::optional<nb::bytes>>;

Source to_source(const Picture& picture, const Framing& framing) {
  Source source{picture, to_header(framing.first), view(std::get<5>(framing.first))};
  if (framing.second) source.table = view(*framing.second);
  return source;
}

// For each: the file, which may be empty; the peak; and the mean square error or None.
void append_results(nb::list& out, std::vector<Encoded> results) {
  for (Encoded& result : results)
    out.append(
        nb::make_tuple(to_python(std::exchange(result.file, {})), result.peak, result.mean_square));
}

nb::list encode_images(const Encoder& encoder, const std::vector<InputImage>& images,
                       const std::vector<Framing>& framings, bool measure, int threads) {
  std::vector<Source> sources;
  for (size_t i = 0; i < images.size(); ++i)
    sources.push_back(to_source(to_picture(images[i]), framings.at(i)));
  nb::list out;
  in_parts(
      sources.size(), threads, [&](size_t i) { return sources[i].picture.samples(); },
      [&](size_t begin, size_t end) {
        append_results(out, unlocked([&] {
                         return encode_on_host(encoder,
                                               std::span(sources).subspan(begin, end - begin),
                                               measure, threads);
                       }));
      });
  return out;
}

// Each shape is a height, a width, the channels and the number of the type.
nb::list encode_through(const Encoder& encoder, nb::handle device,
                        const std::vector<std::tuple<int, int, int, int>>& shapes,
                        const std::vector<Framing>& framings, bool measure) {
  std::vector<Source> sources;
  for (const auto& [height, width, channels, type] : shapes) {
    sources.push_back(to_source({nullptr, height, width, channels, SampleType(type)},
                                framings.at(sources.size())));
    sources.back().table = sources.back().table.value_or(ByteView());
  }
  std::optional<PythonStages> stages(device);
  nb::list out;
  append_results(out, unlocked([&] {
                   auto results = encoder.encode(*stages, sources, measure);
                   stages.reset();
                   return results;
                 }));
  return out;
}

void bind_search(nb::module_& m) {
  m.attr("DB_PER_OCTAVE") = kDbPerOctave, m.attr("SPARE_DB") = kSpareDb;
  m.def("log2", exact_log2), m.def("exp2", exact_exp2);
  nb::class_<Search>(m, "Search")
      .def(nb::init<int, int, double, double, double, double>())
      .def("report", &Search::report)
      .def_ro("setting", &Search::setting)
      .def_ro("impossible", &Search::impossible);
}

}  // namespace

void bind_encoding(nb::module_& m) {
  using Number = std::optional<double>;
  using SharedModels = std::shared_ptr<const Models>;
  nb::class_<Encoder>(m, "Encoder")
      .def("encode", encode_images)
      .def("encode_through", encode_through);
  nb::class_<WaveletEncoder, Encoder>(m, "WaveletEncoder")
      .def("__init__",
           [](WaveletEncoder* self, SharedModels models, size_t segment_samples,
              std::tuple<std::vector<double>, bool, Number, Number, Number> target, bool visual) {
             WaveletEncoder& own = *new (self) WaveletEncoder();
             own.models = std::move(models), own.segment_samples = segment_samples;
             std::tie(own.qualities, own.each_channel, own.psnr, own.bpp, own.data_range) = target;
             own.visual = visual;
           });
  nb::class_<LosslessEncoder, Encoder>(m, "LosslessEncoder")
      .def("__init__", [](LosslessEncoder* self, SharedModels models, size_t segment_samples,
                          std::vector<int> predictors) {
        LosslessEncoder& own = *new (self) LosslessEncoder();
        own.models = std::move(models), own.segment_samples = segment_samples,
        own.predictors = std::move(predictors);
      });
  nb::class_<JpegEncoder, Encoder>(m, "JpegEncoder")
      .def("__init__", [](JpegEncoder* self, nb::bytes grey, nb::bytes colour,
                          std::pair<int, int> sampling, std::tuple<bool, bool, int> style) {
        JpegEncoder& own = *new (self) JpegEncoder();
        own.grey_tables.assign(view(grey).begin(), view(grey).end());
        own.colour_tables.assign(view(colour).begin(), view(colour).end());
        own.luma_sampling = sampling;
        std::tie(own.style.optimize, own.style.progressive, own.style.restart) = style;
      });
  nb::class_<PlainImages>(m, "PlainImages")
      .def(nb::init<nb::list, bool>())
      .def_ro("samples", &PlainImages::samples)
      .def_prop_ro("is_all", &PlainImages::is_all)
      .def("encode", &PlainImages::encode);
  // Each image is given with the samples of the whole, which it may be a lattice of.
  m.def("packing_hints",
        [](const std::vector<InputImage>& images, const std::vector<size_t>& samples, int threads) {
          std::vector<std::pair<bool, bool>> hints(images.size());
          unlocked([&] {
            parallel_for(images.size(), threads, [&](size_t i) {
              const auto [few_colours, sparse_values] =
                  packing_hints(to_picture(images[i]), samples.at(i));
              hints[i] = {few_colours, sparse_values};
            });
          });
          return hints;
        });
  m.attr("PACKING_SAMPLE") = kPackingSample, m.attr("MOST_COLOURS") = kMostColours;
  bind_search(m);
}

}  // namespace gpc
