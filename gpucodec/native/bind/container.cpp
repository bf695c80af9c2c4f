#include "codecs/container.hpp"

#include "bind/common.hpp"

namespace gpc {

void bind_container(nb::module_& m) {
  // The shape; the type and the bounds of each chunk; and the payload's bounds.
  m.def("parse_container", [](nb::handle object, bool header_only) {
    const HeldBytes data(object);
    const auto parse = [&] { return Container(view(data), header_only); };
    const Container file = data.size() > 1 << 18 ? unlocked(parse) : parse();
    const auto bounds = [&](ByteView part) {
      const size_t begin = part.data() ? size_t(part.data() - data.data()) : 0;
      return nb::slice(begin, begin + part.size());
    };
    nb::dict chunks;
    for (size_t type = 1; type <= kLastChunk; ++type) {
      if (file.present >> type & 1) chunks[nb::int_(type)] = bounds(file.chunks[type]);
    }
    const Header& h = file.header;
    return nb::make_tuple(nb::make_tuple(h.height, h.width, h.channels), chunks,
                          bounds(file.payload));
  });
  m.def("pack_container", [](const FrontFields& front, int codec, nb::bytes payload) {
    return to_python(
        pack_container(to_header(front), codec, view(std::get<5>(front)), view(payload), {}));
  });
}

}  // namespace gpc
