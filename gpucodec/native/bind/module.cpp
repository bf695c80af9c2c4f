// What the extension module holds, whichever instruction set it is linked with.
#include "bind/common.hpp"
#include "entropy/tokens.hpp"

namespace gpc {

nb::object to_python(const CodecError& error) {
  return nb::module_::import_("gpucodec.errors").attr(error.name)(error.what());
}

void bind_all(nb::module_& m) {
  nb::register_exception_translator([](const std::exception_ptr& pointer, void*) {
    try {
      std::rethrow_exception(pointer);
    } catch (const CodecError& error) {
      const nb::object raised = to_python(error);
      PyErr_SetObject(raised.type().ptr(), raised.ptr());
    }
  });
  m.def("crc32c", [](nb::handle object) {
    const HeldBytes data(object);
    const auto compute = [&] { return crc32c(view(data)); };
    return data.size() > (1 << 18) ? unlocked(compute) : compute();
  });
  m.attr("GROUP") = kGroup, m.attr("LEVELS") = kLevels, m.attr("UNIT_ROWS") = kUnitRows;
  m.attr("BLOCK_WIDTH") = kBlockWidth, m.attr("BLOCK_HEIGHT") = kBlockHeight;
  m.attr("MAX_REFERENCES") = kMaxReferences, m.attr("TAPS") = int(kTaps);
  m.attr("CONTEXTS") = kContexts, m.attr("TOKENS") = kTokens;
  bind_memory(m);
  bind_models(m);
  bind_bands(m);
  bind_classical(m);
  bind_jpeg(m);
  bind_markers(m);
  bind_lattice(m);
  bind_bounds(m);
  bind_dwt(m);
  bind_dataset(m);
  bind_resize(m);
  bind_stages(m);
  bind_device(m);
  bind_encoding(m);
  bind_container(m);
  bind_decoding(m);
}

}  // namespace gpc
