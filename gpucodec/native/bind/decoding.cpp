#include "bind/markers.hpp"
#include "bind/strided.hpp"
#include "codecs/band_table.hpp"
#include "codecs/decoder.hpp"
#include "common/threads.hpp"

namespace gpc {
namespace {

// Python's `Coded`. It keeps alive all that it points at.
struct HeldFile : CodedFile {
  std::optional<HeldBytes> data;
  nb::object models, markers;
  nb::object labels;  // For messages: those of the caller's batch, or none; and its place there.
  size_t number = 0;

  // Of a JPEG that is grey or YCbCr; otherwise 0.
  size_t components() const {
    const JpegFile* file = coded.value().jpeg();
    return file && (file->sampling.size() == 1 || file->colour() == JpegColour::kYCbCr)
               ? file->sampling.size()
               : 0;
  }
  nb::str label() const {
    return labels.is_valid() ? nb::str(nb::object(labels[nb::int_(number)])) : nb::str("");
  }
};

template <class Open>
nb::object new_file(nb::handle models, nb::handle data, Open open) {
  nb::object object = nb::type<HeldFile>()();
  HeldFile& file = *nb::inst_ptr<HeldFile>(object);
  file.models = nb::borrow(models);
  if (data.is_valid()) file.data.emplace(data);
  open(file);
  return object;
}

// A Coded for each file that needs nothing else, and otherwise None; and the samples of each.
nb::tuple open_files(nb::handle_t<Models> held, nb::list blobs, nb::handle labels,
                     double max_pixels, int reduce, nb::callable inflate, int threads) {
  const Models& models = nb::cast<const Models&>(held);
  nb::list opened, samples;
  std::vector<HeldFile*> files;
  size_t bytes = 0;
  for (const nb::handle blob : blobs) {
    opened.append(new_file(held, {}, [&](HeldFile& file) {
      file.labels = nb::borrow(labels), file.number = files.size();
      files.push_back(&file);
      try {
        bytes += file.data.emplace(blob).size();
      } catch (const nb::python_error&) {
      }
    }));
  }
  constexpr size_t kAtOnce = 32, kFewBytes = 1 << 16;
  const auto open_all = [&](int usable) {
    parallel_for(ceil_div(files.size(), kAtOnce), usable, [&](size_t part) {
      for (size_t i = part * kAtOnce; i < std::min((part + 1) * kAtOnce, files.size()); ++i) {
        if (files[i]->data) files[i]->open(models, view(*files[i]->data), max_pixels, reduce);
      }
    });
  };
  bytes < kFewBytes ? open_all(1) : unlocked([&] { open_all(threads); });
  for (size_t i = 0; i < files.size(); ++i) {
    HeldFile& file = *files[i];
    if (!file.deflated.empty()) {
      const nb::bytes skeleton(inflate(to_python(file.deflated), file.inflated_size));
      file.open_repacked(models, {view(skeleton).begin(), view(skeleton).end()}, reduce);
    }
    samples.append(file.coded ? file.coded->shape.samples() : 0);
    if (!file.coded) opened[i] = nb::none();
  }
  return nb::make_tuple(opened, samples);
}

// Calls work(the Coded of some files, the index of the first), and names the file that fails.
template <class Work>
void on_files(const std::vector<HeldFile*>& files, int threads, Work work) {
  std::vector<Coded*> coded;
  for (HeldFile* file : files) {
    require(file && file->coded, "the file is not open");
    coded.push_back(&*file->coded);
  }
  in_parts(
      files.size(), threads, [&](size_t i) { return coded[i]->shape.samples(); },
      [&](size_t begin, size_t end) {
        try {
          work(std::span(coded).subspan(begin, end - begin), begin);
        } catch (const BatchError& error) {
          const nb::str label = files[begin + error.index]->label();
          if (!nb::len(label)) throw;
          const nb::object named = to_python(error);
          named.attr("args") = nb::make_tuple(nb::str("{}: {}").format(label, named));
          PyErr_SetObject(named.type().ptr(), named.ptr());
          throw nb::python_error();
        }
      });
}

nb::list decode_files(const std::vector<HeldFile*>& files, int threads) {
  nb::list arrays;
  on_files(files, threads, [&](std::span<Coded* const> some, size_t first) {
    std::vector<void*> outs;
    for (size_t i = 0; i < some.size(); ++i) {
      const auto [array, samples] = new_array(some[i]->result(), files[first + i]->flat);
      arrays.append(array), outs.push_back(samples);
    }
    unlocked([&] { decode_all(some, outs, threads); });
  });
  return arrays;
}

// For each: the result's height, width and channels, its type, whether it has no channel axis, and
// whether it has opacity, or a segment that could hold an orientation. Zeros for None.
nb::ndarray<nb::numpy, i32> describe_files(const std::vector<HeldFile*>& files) {
  std::vector<i32> table;
  for (const HeldFile* file : files) {
    if (!file) {
      table.resize(table.size() + 6);
      continue;
    }
    const Picture shape = file->coded.value().result();
    const JpegFile* jpeg = file->coded->jpeg();
    const bool tagged =
        jpeg && std::ranges::count(jpeg->segments, kJfif + 1, &JpegFile::Segment::marker);
    table.insert(table.end(), {shape.height, shape.width, shape.channels, int(shape.type),
                               file->flat, tagged || file->has_alpha});
  }
  return to_array(std::move(table));
}

// For each: the top, left, height and width of all that is wanted of its result, and its `reduce`.
void set_regions(const std::vector<HeldFile*>& files, Input<i64> windows) {
  require(windows.size() == 5 * files.size(), "bad windows");
  for (const i64* w = windows.data(); HeldFile* file : files) {
    require(file && file->coded && w[4] >= 0 && w[4] <= 32, "the file is not open");
    Coded& coded = *file->coded;
    const Picture shape = coded.shape.reduced(int(w[4]));
    require(std::min({w[0], w[1], w[2] - 1, w[3] - 1}) >= 0 && w[2] <= shape.height - w[0] &&
                w[3] <= shape.width - w[1],
            "bad region");
    coded.bands.reset(), coded.coefficients = {}, coded.reduce = int(w[4]);
    coded.region = {{int(w[0]), int(w[0] + w[2])}, {int(w[1]), int(w[1] + w[3])}};
    w += 5;
  }
}

void decode_regions(const std::vector<HeldFile*>& files, nb::list outs,
                    const std::vector<bool>& flips, std::optional<Input<float>> levels,
                    int threads) {
  HeldArrays held;
  const std::vector<Target> targets = held.targets(outs, flips, false, levels);
  require(targets.size() == files.size(), "bad targets");
  on_files(files, threads, [&](std::span<Coded* const> some, size_t first) {
    unlocked([&] { decode_all(some, std::span(targets).subspan(first, some.size()), threads); });
  });
}

// `planes` are the Y, Cb and Cr of a batch, of which each file fills its place, and `tables` their
// steps. A grey file leaves its chroma alone.
void resize_jpegs(const std::vector<HeldFile*>& files, const std::vector<size_t>& places,
                  const std::vector<bool>& flips, std::tuple<int, int, int, int> form,
                  nb::bytes kept, bool dequantized, const std::vector<Output<i16>>& planes,
                  Output<u16> tables, int threads) {
  int height, width, across, down;
  std::tie(height, width, across, down) = form;
  const size_t count = tables.size() / (3 * 64);
  require(std::min({height, width, across, down}) > 0 && planes.size() == 3 &&
              places.size() == files.size() && flips.size() == files.size() &&
              std::ranges::all_of(view(kept), [](u8 k) { return k < 64; }),
          "bad form");
  for (size_t c = 0; c < 3; ++c) {
    const size_t blocks =
        size_t(ceil_div(height, c ? 8 * down : 8)) * size_t(ceil_div(width, c ? 8 * across : 8));
    require(planes[c].size() == count * blocks * kept.size(), "bad plane");
  }
  for (size_t i = 0; i < files.size(); ++i)
    require(files[i] && files[i]->components() && places[i] < count, "bad file");
  const ByteView frequencies = view(kept);
  on_files(files, threads, [&](std::span<Coded* const> some, size_t first) {
    unlocked([&] {
      for_files(some, threads, [&](size_t i, int own) {
        const size_t place = places[first + i], last = some[i]->jpeg()->sampling.size() - 1;
        BlockTarget targets[3];
        for (size_t c = 0; c < 3; ++c) {
          targets[c] = {planes[c].data() + planes[c].size() / count * place, frequencies,
                        dequantized};
          std::copy_n(&some[i]->jpeg()->tables[64 * std::min(c, last)], 64,
                      tables.data() + 64 * (3 * place + c));
        }
        some[i]->resize_blocks(height, width, {across, down}, flips[first + i], targets, own);
      });
    });
  });
}

// These take what entropy_decode made. First the bands; and for each file, the height and width
// before reduction, the levels that synthesis leaves out, the channels and the type.
nb::tuple take_bands(const std::vector<HeldFile*>& files) {
  std::vector<i64> shapes;
  BandTable table = unlocked([&] {
    std::vector<Job> jobs;
    std::vector<Bands> bands;
    for (HeldFile* file : files) {
      require(file && file->coded && !file->coded->jpeg() && file->coded->bands,
              "the file has no bands");
      Coded& coded = *file->coded;
      const Picture& shape = coded.shape;
      bands.push_back(*std::exchange(coded.bands, {}));
      jobs.push_back({int(jobs.size()), {0, shape.height}, coded.inverse(), bands.back().layout()});
      shapes.insert(shapes.end(), {shape.height, shape.width, coded.skipped_levels(),
                                   shape.channels, int(shape.type)});
    }
    return BandTable(std::move(jobs), std::move(bands));
  });
  return nb::make_tuple(std::move(table), to_array(std::move(shapes)));
}
nb::tuple take_blocks(HeldFile& file) {
  Coded& coded = file.coded.value();
  require(coded.jpeg() && (coded.bands || coded.coefficients.data()), "the file has no blocks");
  const Frame frame = unlocked([&] { return coded.blocks(); });
  const JpegFile& jpeg = *coded.jpeg();
  return nb::make_tuple(
      std::tuple(frame.height, frame.width, jpeg.sampling),
      to_array(std::vector(jpeg.tables.data(), jpeg.tables.data() + 64 * frame.count)),
      int(jpeg.colour()),
      to_array(std::exchange(coded.coefficients, {}), frame.coefficient_count()));
}

}  // namespace

void bind_decoding(nb::module_& m) {
  nb::class_<HeldFile>(m, "Coded")
      .def(nb::init<>())
      .def_prop_ro("label", &HeldFile::label)
      .def_prop_ro("components", &HeldFile::components)
      .def_ro("flat", &HeldFile::flat)
      .def_prop_ro("reduce", [](const HeldFile& file) { return file.coded.value().reduce; })
      .def_prop_ro(
          "region",
          [](const HeldFile& file) {
            const Region own = file.coded.value().region.value_or(file.coded->result().whole());
            return std::tuple(own.rows.begin, own.columns.begin, own.height(), own.width());
          })
      .def_prop_ro("is_jpeg", [](const HeldFile& file) { return bool(file.coded.value().jpeg()); })
      .def("take_bands",
           [](HeldFile& file) { return std::exchange(file.coded.value().bands, {}).value(); })
      .def("take_blocks", take_blocks);
  m.def("open_files", open_files);
  m.def("open_payload", [](nb::handle_t<Models> models, int version, bool lossless,
                           std::tuple<int, int, int> sides, int type, nb::handle payload,
                           int reduce) {
    int height, width, channels;
    std::tie(height, width, channels) = sides;
    require(type >= 0 && type < (lossless ? 3 : 4) && reduce >= 0 && channels > 0 && height > 0 &&
                width > 0,
            "bad shape");
    return new_file(models, payload, [&](HeldFile& file) {
      file.coded.emplace(
          nb::cast<const Models&>(models), version, lossless ? kLosslessCodec : kWaveletCodec,
          Picture{nullptr, height, width, channels, SampleType(type)}, view(*file.data), reduce);
    });
  });
  m.def("open_jpeg", [](nb::handle_t<HeldJpeg> markers, int reduce) {
    return new_file(nb::none(), {}, [&](HeldFile& file) {
      file.markers = nb::borrow(markers);
      file.coded.emplace(nb::cast<const HeldJpeg&>(markers), reduce);
    });
  });
  m.def("open_repacked", [](nb::handle_t<Models> models, nb::handle_t<HeldJpeg> skeleton,
                            nb::handle rest, int reduce) {
    return new_file(models, rest, [&](HeldFile& file) {
      file.markers = nb::borrow(skeleton);
      file.coded.emplace(nb::cast<const Models&>(models), nb::cast<const HeldJpeg&>(skeleton),
                         view(*file.data), reduce);
    });
  });
  m.def("entropy_decode", [](const std::vector<HeldFile*>& files, int threads) {
    on_files(files, threads, [&](std::span<Coded* const> some, size_t) {
      unlocked([&] { entropy_decode_all(some, threads); });
    });
  });
  m.def("take_bands", take_bands);
  m.def("decode_files", decode_files);
  m.def("describe_files", describe_files);
  m.def("resize_jpegs", resize_jpegs);
  m.def("set_regions", set_regions);
  m.def("decode_regions", decode_regions, nb::arg(), nb::arg(), nb::arg(), nb::arg().none(),
        nb::arg());
}

}  // namespace gpc
