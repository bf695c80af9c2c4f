#include <nanobind/stl/optional.h>

#include "bind/common.hpp"
#include "classical/coders.hpp"
#include "classical/feedback.hpp"
#include "common/huffman.hpp"

namespace gpc {
namespace {

Ranks to_ranks(const Input<u32>& symbols, size_t alphabet) {
  u32 greatest = 0;
  for (const u32 rank : view(symbols)) greatest = std::max(greatest, rank);
  require(symbols.size() == 0 || greatest < alphabet, "a symbol is outside the alphabet");
  return view(symbols);
}

// For a coder whose model has one entry for each symbol of the alphabet.
template <class Entry, auto Encode, auto Decode>
void bind_modelled(nb::module_& m, const char* encode, const char* decode) {
  m.def(encode, [](Input<u32> symbols, Input<Entry> model) {
    return to_python(
        unlocked([&] { return Encode(to_ranks(symbols, model.size()), view(model)); }));
  });
  m.def(
      decode,
      [](Input<u8> data, Input<Entry> model, Output<u32> out) {
        Decode(view(data), view(model), view(out));
      },
      Unlocked());
}

using Samples = std::optional<Input<float>>;

Feedback to_feedback(const Samples& samples, const Output<i32>& indices,
                     const Output<float>& decoded) {
  require(indices.ndim() == 2 && indices.size() > 0 && decoded.size() == indices.size() &&
              (!samples || samples->size() == indices.size()),
          "bad planes");
  return {indices.shape(0), indices.shape(1), samples ? samples->data() : nullptr, indices.data(),
          decoded.data()};
}

size_t checked_block(size_t block) {
  require(block > 0 && block <= 1 << 24, "bad block length");
  return block;
}

}  // namespace

void bind_classical(nb::module_& m) {
  m.def("huffman_lengths", [](Input<double> counts, size_t limit) {
    return to_array(huffman_lengths(view(counts), limit));
  });
  bind_modelled<u8, prefix_encode, prefix_decode>(m, "prefix_encode", "prefix_decode");
  bind_modelled<u32, arithmetic_encode, arithmetic_decode>(m, "arithmetic_encode",
                                                           "arithmetic_decode");
  bind_modelled<u32, plain_rans_encode, plain_rans_decode>(m, "rans_encode", "rans_decode");

  m.def("lzw_codes", [](Input<u32> symbols, u32 alphabet, int bits) {
    return to_array(lzw_codes(to_ranks(symbols, alphabet), alphabet, bits));
  });
  m.def("lzw_encode", [](Input<u32> symbols, u32 alphabet, int bits) {
    return to_python(
        unlocked([&] { return lzw_encode(to_ranks(symbols, alphabet), alphabet, bits); }));
  });
  m.def(
      "lzw_decode",
      [](Input<u8> data, u32 alphabet, int bits, Output<u32> out) {
        lzw_decode(view(data), alphabet, bits, view(out));
      },
      Unlocked());
  m.def("runs_encode", [](Input<i32> values) {
    return to_python(unlocked([&] { return runs_encode(view(values)); }));
  });
  m.def(
      "runs_decode", [](Input<u8> data, Output<i32> out) { runs_decode(view(data), view(out)); },
      Unlocked());
  m.def("split_triplets", [](Input<i32> values, size_t block) {
    Bytes bits;
    auto marks = unlocked([&] { return split_triplets(view(values), checked_block(block), bits); });
    return std::pair(to_array(std::move(marks)), to_python(bits));
  });
  m.def(
      "join_triplets",
      [](Input<i32> marks, Input<u8> bits, size_t block, Output<i32> out) {
        join_triplets(view(marks), view(bits), checked_block(block), view(out));
      },
      Unlocked());

  using nb::arg;
  m.def(
      "dpcm",
      [](Samples samples, Output<i32> indices, Output<float> decoded, int predictor, float step) {
        dpcm(to_feedback(samples, indices, decoded), predictor, step);
      },
      arg().none(), arg(), arg(), arg(), arg(), Unlocked());
  m.def(
      "delta_modulate",
      [](Samples samples, Output<i32> indices, Output<float> decoded, float step) {
        delta_modulate(to_feedback(samples, indices, decoded), step);
      },
      arg().none(), arg(), arg(), arg(), Unlocked());
  m.def(
      "diffuse",
      [](Input<float> samples, Output<i32> indices, Output<float> decoded, u16 top) {
        diffuse(to_feedback(samples, indices, decoded), top);
      },
      Unlocked());
}

}  // namespace gpc
