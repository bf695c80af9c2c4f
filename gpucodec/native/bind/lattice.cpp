// A glance at an image's grain. It is in C++ since even a thumbnail must not notice it.
#include <algorithm>
#include <array>
#include <cmath>

#include "bind/common.hpp"

namespace gpc {
namespace {

constexpr int kPlaces = 256;
constexpr int kLeap = 97;  // Coprime with kPlaces, so that the places spread over the columns.
constexpr int kSmallShare = 12;  // A small step is at most this part of the values' spread.

using AnyImage = nb::ndarray<nb::ro, nb::ndim<3>, nb::device::cpu>;

// Of the middle channel: how many values the places have, and the shares of the steps to their
// right and down that are none, and that are small.
template <class Sample>
std::tuple<int, float, float> lattice_steps(const AnyImage& image) {
  const auto* middle =
      static_cast<const Sample*>(image.data()) + i64(image.shape(2) / 2) * image.stride(2);
  const auto finite = [](Sample x) { return std::isfinite(float(x)) ? float(x) : 0.f; };
  std::array<float, kPlaces> values;
  std::array<float, 2 * kPlaces> steps;
  for (int i = 0; i < kPlaces; ++i) {
    const i64 y = i * i64(image.shape(0) - 1) / kPlaces;
    const i64 x = i * kLeap % kPlaces * i64(image.shape(1) - 1) / kPlaces;
    const Sample* place = middle + y * image.stride(0) + x * image.stride(1);
    values[i] = finite(*place);
    steps[2 * i] = std::abs(finite(place[image.stride(0)]) - values[i]);
    steps[2 * i + 1] = std::abs(finite(place[image.stride(1)]) - values[i]);
  }
  std::ranges::sort(values);
  const int count = int(std::unique(values.begin(), values.end()) - values.begin());
  const float limit = count > 4 ? (values[count - 3] - values[2]) / kSmallShare : 0;
  const auto none = std::ranges::count(steps, 0.f);
  const auto small = std::ranges::count_if(steps, [&](float step) { return step <= limit; }) - none;
  return {count, float(none) / steps.size(), float(small) / steps.size()};
}

}  // namespace

void bind_lattice(nb::module_& m) {
  m.def("lattice_steps", [](AnyImage image) {
    require(image.shape(0) > 1 && image.shape(1) > 1 && image.shape(2) > 0, "too small a picture");
    return to_picture(image).visit([&](auto x) { return lattice_steps<decltype(x)>(image); });
  });
}

}  // namespace gpc
