#include "classical/dwt.hpp"

#include "bind/common.hpp"

namespace gpc {
namespace {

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

void bind_dwt(nb::module_& m) {
  m.def("dwt", lift_planes<float>, Unlocked());
  m.def("dwt", lift_planes<double>, Unlocked());
}

}  // namespace gpc
