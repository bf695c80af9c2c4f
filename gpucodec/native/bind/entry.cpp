// The entry point of one instruction set's module, whose name is GPC_MODULE.
#include <nanobind/nanobind.h>

namespace gpc {
void bind_all(nanobind::module_& m);
}

#define GPC_DEFINE_MODULE(name) NB_MODULE(name, m)
GPC_DEFINE_MODULE(GPC_MODULE) { gpc::bind_all(m); }
