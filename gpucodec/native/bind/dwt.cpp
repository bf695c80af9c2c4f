#include "wavelet/wavelet.hpp"

#include "bind/common.hpp"
#include "classical/dwt.hpp"

namespace gpc {
namespace {

// levels, arithmetic, centre, low, high, matrices, steps, rounding
using PlanFields =
    std::tuple<int, int, float, float, float, Input<float>, Input<float>, Input<float>>;

WaveletPlan to_plan(const PlanFields& fields, const Picture& picture) {
  const auto& [levels, arithmetic, centre, low, high, matrices, steps, rounding] = fields;
  require(levels >= 0 && levels <= 5 && rounding.nbytes() == sizeof(Rounding) &&
              matrices.size() == size_t(round_up(picture.channels, kGroup) * kGroup) &&
              steps.size() == size_t(picture.channels * (3 * levels + 1)),
          "the plan does not fit the picture");
  require(arithmetic != int(Arithmetic::kFixed) || picture.type == SampleType::kU8,
          "fixed point is for 8-bit pictures");
  return {levels,       Arithmetic(arithmetic),
          centre,       low,
          high,         matrices.data(),
          steps.data(), *reinterpret_cast<const Rounding*>(rounding.data())};
}

// Checks that `picture` is the image of `bands`, made 2^reduce times smaller.
void check_bands(const Bands& bands, const WaveletPlan& plan, const Picture& picture, int reduce) {
  const int channels = picture.channels;
  require(reduce >= 0 && reduce <= plan.levels && bands.count() == channels * (3 * plan.levels + 1),
          "the bands do not fit the plan");
  require(plan.arithmetic != Arithmetic::kFixed || !bands.wide(),
          "fixed point is for 16-bit bands");
  const auto check = [&](int level, int orientation, int height, int width) {
    for (int c = 0; c < channels; ++c) {
      const Band& band = bands[plan.band(channels, level, c, orientation)];
      require(band.width == width && band.height == (width ? height : 0), "bad band size");
    }
  };
  int height = picture.height, width = picture.width;
  for (int level = reduce + 1; level <= plan.levels; ++level) {
    for (int o = 1; o < 4; ++o) check(level, o, (height + 1 - o / 2) / 2, (width + 1 - o % 2) / 2);
    height = reduced_size(height, 1), width = reduced_size(width, 1);
  }
  check(plan.levels, 0, height, width);
}

template <class T>
void lift_planes(Input<T> in, Input<T> scheme, int levels, bool inverse, Output<T> out) {
  require(in.ndim() == 3 && in.size() > 0 && out.size() == in.size() &&
              scheme.nbytes() == sizeof(Scheme<T>) && levels > 0 && levels < 31 &&
              (in.shape(1) | in.shape(2)) >> 30 == 0,
          "bad planes");
  for (size_t at = 0; at < in.size(); at += in.shape(1) * in.shape(2)) {
    (inverse ? idwt<T> : dwt<T>)(in.data() + at, int(in.shape(1)), int(in.shape(2)),
                                 *reinterpret_cast<const Scheme<T>*>(scheme.data()), levels,
                                 out.data() + at);
  }
}

}  // namespace

void bind_wavelet(nb::module_& m) {
  using Range = std::pair<int, int>;
  m.def("dwt", lift_planes<float>, Unlocked());
  m.def("dwt", lift_planes<double>, Unlocked());
  m.def(
      "analyse",
      [](InputImage image, const PlanFields& fields, Bands& bands, Range rows) {
        const Picture picture = to_picture(image);
        const WaveletPlan plan = to_plan(fields, picture);
        check_bands(bands, plan, picture, 0);
        analyse(picture, plan, to_rows(picture, rows), bands);
      },
      Unlocked());
  m.def(
      "probe",
      [](InputImage image, const PlanFields& fields, Input<float> factors, Range rows) {
        const Picture picture = to_picture(image);
        std::vector<u64> errors(factors.size());
        probe(picture, to_plan(fields, picture), to_rows(picture, rows), view(factors),
              errors.data());
        return errors;
      },
      Unlocked());
  m.def(
      "synthesise",
      [](const Bands& bands, const PlanFields& fields, int reduce, OutputImage image, Range rows) {
        const Picture picture = to_picture(image);
        const WaveletPlan plan = to_plan(fields, picture);
        check_bands(bands, plan, picture, reduce);
        synthesise(bands, plan, reduce, to_rows(picture, rows), picture);
      },
      Unlocked());
  m.def(
      "synthesis_error",
      [](const Bands& bands, const PlanFields& fields, InputImage image, float scale, Range rows) {
        const Picture picture = to_picture(image);
        const WaveletPlan plan = to_plan(fields, picture);
        check_bands(bands, plan, picture, 0);
        return synthesis_error(bands, plan, to_rows(picture, rows), picture, scale);
      },
      Unlocked());

  m.def(
      "difference_products",
      [](InputImage image, float centre, float scale, int interval, Output<i64> sums) {
        const Picture picture = to_picture(image);
        require(interval > 0 && sums.size() == size_t(round_up(picture.channels, kGroup) * kGroup),
                "bad room for sums");
        float matrix[kGroup * kGroup] = {};
        for (int i = 0; i < kGroup; ++i) matrix[i * kGroup + i] = scale;
        for (int first = 0; first < picture.channels; first += kGroup) {
          const Colour colour{first, std::min(kGroup, picture.channels - first), centre, 0, 0,
                              matrix};
          difference_products(picture, colour, interval, sums.data() + first * kGroup);
        }
      },
      Unlocked());
  // The axes of every group, packed as the file holds them, and their inverse matrices.
  m.def("colour_axes", [](Input<i64> sums, int channels, Output<float> inverses) {
    require(sums.size() == size_t(round_up(channels, kGroup) * kGroup) &&
                inverses.size() == sums.size(),
            "bad room for axes");
    Bytes packed;
    for (int first = 0; first < channels; first += kGroup) {
      const int count = std::min(kGroup, channels - first);
      std::int8_t axes[kGroup * kGroup];
      principal_axes(sums.data() + first * kGroup, count, axes);
      invert_axes(axes, count, inverses.data() + first * kGroup);
      if (count > 1) packed.insert(packed.end(), axes, axes + count * count);
    }
    return to_python(packed);
  });
}

}  // namespace gpc
