#include "bounds/bounds.hpp"

#include "bind/common.hpp"

namespace gpc {
namespace {

using AnySamples = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;
using Bases = std::optional<Input<float>>;

// `sizes` are those of the other arrays.
BoundedArray described(Input<u8> record, size_t sample_bytes, std::initializer_list<size_t> sizes) {
  BoundedArray array;
  require(record.size() == sizeof array, "bad lattice");
  std::memcpy(&array, record.data(), sizeof array);
  with_bounded_type(int(array.type), [&](auto x) {
    require(sample_bytes == size_t(array.count) * sizeof x, "bad samples");
  });
  for (const size_t size : sizes) require(size == size_t(array.count), "bad sizes");
  return array;
}

}  // namespace

void bind_bounds(nb::module_& m) {
  m.def(
      "scale_samples",
      [](Input<u8> record, AnySamples samples, Output<float> scaled) {
        scale_samples(described(record, samples.nbytes(), {scaled.size()}), samples.data(),
                      scaled.data());
      },
      Unlocked());
  m.def(
      "round_samples",
      [](Input<u8> record, AnySamples samples, Bases bases, Output<i16> indices,
         Output<u8> failed) {
        round_samples(
            described(record, samples.nbytes(),
                      {indices.size(), failed.size(), bases ? bases->size() : failed.size()}),
            samples.data(), bases ? bases->data() : nullptr, indices.data(), failed.data());
      },
      nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), Unlocked());
  m.def(
      "restore_samples",
      [](Input<u8> record, nb::ndarray<nb::c_contig, nb::device::cpu> samples, Bases bases,
         Input<i16> indices) {
        restore_samples(described(record, samples.nbytes(),
                                  {indices.size(), bases ? bases->size() : indices.size()}),
                        samples.data(), bases ? bases->data() : nullptr, indices.data());
      },
      nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), Unlocked());
}

}  // namespace gpc
