#include "bind/markers.hpp"

namespace gpc {
namespace {

nb::list scans_of(const HeldJpeg& file) {
  nb::list scans;
  for (const JpegFile::CodedScan& s : file.scans) {
    nb::list parts;
    for (const ScanPart& part : s.parts)
      parts.append(nb::make_tuple(part.component, to_python(part.dc), to_python(part.ac)));
    scans.append(nb::make_tuple(
        nb::make_tuple(parts, s.start, s.end, s.high, s.low, s.restart, s.progressive),
        s.data_begin, s.data_end));
  }
  return scans;
}

nb::list segments_of(const HeldJpeg& file) {
  nb::list segments;
  for (const auto& [marker, begin, end] : file.segments)
    segments.append(nb::make_tuple(marker, begin, end));
  return segments;
}

}  // namespace

void bind_markers(nb::module_& m) {
  nb::class_<HeldJpeg>(m, "JpegStructure")
      .def(nb::init<nb::handle, bool>())
      .def_ro("mode", &HeldJpeg::mode)
      .def_ro("precision", &HeldJpeg::precision)
      .def_ro("height", &HeldJpeg::height)
      .def_ro("width", &HeldJpeg::width)
      .def_ro("sampling", &HeldJpeg::sampling)
      .def_ro("ended", &HeldJpeg::ended)
      .def_ro("end", &HeldJpeg::end)
      .def_prop_ro("is_dct", &HeldJpeg::is_dct)
      .def_prop_ro("is_ours", &HeldJpeg::is_ours)
      .def_prop_ro("is_excessive", &HeldJpeg::is_excessive)
      .def_prop_ro("flags", &HeldJpeg::flags)
      .def_prop_ro("channels", &HeldJpeg::channels)
      .def_prop_ro("colour", [](const HeldJpeg& file) { return int(file.colour()); })
      .def_prop_ro("steps",
                   [](const HeldJpeg& file) { return nb::bytes(&file.tables, sizeof file.tables); })
      .def("list_scans", scans_of)
      .def("list_segments", segments_of)
      .def("check_complete", &HeldJpeg::check_complete)
      .def(
          "read_coefficients",
          [](const HeldJpeg& file, Output<i16> out) {
            require(file.is_dct() && out.size() == file.frame().coefficient_count(),
                    "bad room for coefficients");
            file.read_coefficients(file.frame().place(out.data()));
          },
          Unlocked());
}

}  // namespace gpc
