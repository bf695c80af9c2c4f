// What the extension module holds, whichever instruction set it is linked with.
#include "bind/common.hpp"
#include "entropy/tokens.hpp"

namespace gpc {
namespace {

void raise_as(const char* name, const std::exception& error) {
  PyErr_SetString(nb::module_::import_("gpucodec.errors").attr(name).ptr(), error.what());
}

}  // namespace

void bind_all(nb::module_& m) {
  nb::register_exception_translator([](const std::exception_ptr& pointer, void*) {
    try {
      std::rethrow_exception(pointer);
    } catch (const Corrupt& error) {
      raise_as("CorruptError", error);
    } catch (const Truncated& error) {
      raise_as("TruncatedError", error);
    }
  });
  m.def("crc32c", [](nb::handle object) {
    const HeldBytes data(object);
    const auto compute = [&] { return crc32c(view(data)); };
    return data.size() > (1 << 18) ? unlocked(compute) : compute();
  });
  m.attr("GROUP") = kGroup, m.attr("UNIT_ROWS") = kUnitRows;
  m.attr("BLOCK_WIDTH") = kBlockWidth, m.attr("BLOCK_HEIGHT") = kBlockHeight;
  m.attr("MAX_REFERENCES") = kMaxReferences, m.attr("TAPS") = int(kTaps);
  m.attr("CONTEXTS") = kContexts, m.attr("TOKENS") = kTokens;
  bind_memory(m);
  bind_bands(m);
  bind_classical(m);
  bind_jpeg(m);
  bind_lattice(m);
  bind_wavelet(m);
}

}  // namespace gpc
