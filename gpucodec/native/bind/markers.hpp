#pragma once

#include "bind/common.hpp"
#include "jpeg/markers.hpp"

namespace gpc {

// A JPEG's structure, which keeps its data alive.
struct HeldJpeg : private HeldBytes, JpegFile {
  HeldJpeg(nb::handle object, bool header_only)
      : HeldBytes(object), JpegFile({HeldBytes::data(), size()}, header_only) {}
};

}  // namespace gpc
