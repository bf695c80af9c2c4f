// The extension module. It is built once for each instruction set, under the name GPC_MODULE.
#include "bind/common.hpp"

namespace gpc {
namespace {

void raise_as(const char* name, const std::exception& error) {
  PyErr_SetString(nb::module_::import_("gpucodec.errors").attr(name).ptr(), error.what());
}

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
  bind_memory(m);
  bind_bands(m);
  bind_classical(m);
  bind_jpeg(m);
  bind_wavelet(m);
}

}  // namespace
}  // namespace gpc

#define GPC_DEFINE_MODULE(name) NB_MODULE(name, m)
GPC_DEFINE_MODULE(GPC_MODULE) { gpc::bind_all(m); }
