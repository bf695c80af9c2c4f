// What reading a data set does for each image, with no interpreter lock to wait for between them.
#include <fcntl.h>
#include <unistd.h>

#include "bind/common.hpp"
#include "common/threads.hpp"
#include "dataset/manifest.hpp"

namespace gpc {
namespace {

std::string_view as_text(const HeldBytes& bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

bool read_range(const char* path, i64 offset, char* out, size_t size) {
  const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (file < 0) return false;
  for (ssize_t got; size && (got = pread(file, out, size, offset)) > 0;)
    out += got, offset += got, size -= size_t(got);
  close(file);
  return size == 0;
}

// Each is a path, an offset and a size. One that cannot be read whole gives None.
nb::list read_ranges(const std::vector<std::tuple<nb::bytes, i64, size_t>>& ranges, int threads) {
  constexpr size_t kMostBytes = 1 << 28;  // The size is not yet known to be true.
  nb::list found;
  std::vector<char*> outs;
  for (const auto& [path, offset, size] : ranges) {
    const nb::object data =
        nb::steal(PyBytes_FromStringAndSize(nullptr, size <= kMostBytes ? Py_ssize_t(size) : 0));
    if (!data) throw nb::python_error();
    found.append(data), outs.push_back(size <= kMostBytes ? PyBytes_AsString(data.ptr()) : nullptr);
  }
  unlocked([&] {
    parallel_for(outs.size(), threads, [&](size_t i) {
      const auto& [path, offset, size] = ranges[i];
      if (outs[i] && !read_range(path.c_str(), offset, outs[i], size)) outs[i] = nullptr;
    });
  });
  for (size_t i = 0; i < outs.size(); ++i) {
    if (!outs[i]) found[i] = nb::none();
  }
  return found;
}

// `address` is that of OpenSSL's SHA256. Gives the digests end to end.
nb::bytes sha256_all(std::uintptr_t address, const std::vector<nb::bytes>& parts, int threads) {
  const auto sha256 = reinterpret_cast<u8* (*)(const void*, size_t, u8*)>(address);
  const std::vector<ByteView> views = [&] {
    std::vector<ByteView> own;
    for (const nb::bytes& part : parts) own.push_back(view(part));
    return own;
  }();
  Bytes digests(32 * parts.size());
  unlocked([&] {
    parallel_for(views.size(), threads,
                 [&](size_t i) { sha256(views[i].data(), views[i].size(), &digests[32 * i]); });
  });
  return to_python(digests);
}

}  // namespace

void bind_dataset(nb::module_& m) {
  m.def("read_ranges", read_ranges);
  m.def("sha256_all", sha256_all);
  m.def("scan_manifest",
        [](nb::handle object, bool checked, u32 chain, i64 name_base, i64 path_base) {
          const HeldBytes lines(object);
          const ManifestScan scan = unlocked(
              [&] { return ManifestScan(as_text(lines), checked, chain, name_base, path_base); });
          const auto bytes_of = [](const auto& all) {
            return nb::bytes(all.data(), all.size() * sizeof all[0]);
          };
          return nb::make_tuple(scan.used, scan.records, scan.chain, bytes_of(scan.names),
                                bytes_of(scan.paths), bytes_of(scan.places));
        });
  m.def("folder_starts", [](nb::handle names) { return folder_starts(as_text(HeldBytes(names))); });
}

}  // namespace gpc
