// The host's part of the CUDA back end, for a whole sub-batch at once.
#include <deque>

#include "bind/common.hpp"
#include "codecs/band_table.hpp"
#include "common/threads.hpp"

namespace gpc {
namespace {

template <class T>
nb::bytes as_bytes(const std::vector<T>& records) {
  return nb::bytes(records.data(), records.size() * sizeof(T));
}

// Copies each contiguous array to its start.
void gather(nb::list arrays, Output<u8> out, Input<i64> starts, int threads) {
  std::deque<HeldBytes> held;
  for (const nb::handle array : arrays) {
    const size_t i = held.size(), size = held.emplace_back(array).size();
    require(
        i < starts.size() && starts.data()[i] >= 0 && size_t(starts.data()[i]) + size <= out.size(),
        "bad starts");
  }
  unlocked([&] {
    parallel_for(held.size(), out.size() >> 20 ? threads : 1, [&](size_t i) {
      std::copy_n(held[i].data(), held[i].size(), out.data() + starts.data()[i]);
    });
  });
}

}  // namespace

void bind_device(nb::module_& m) {
  nb::class_<BandTable>(m, "BandTable")
      .def(nb::init<std::vector<Job>>())
      .def("facts", [](const BandTable& table) { return as_bytes(table.facts); })
      .def("describe",
           [](const BandTable& table, bool with_costs) {
             auto [bytes, places] = unlocked([&] { return table.describe(with_costs); });
             return std::pair(to_array(std::move(bytes)), as_bytes(places));
           })
      .def("strips",
           [](const BandTable& table, const std::vector<int>& which) {
             BandTable::Strips made = unlocked([&] { return table.strips(which); });
             return std::tuple(to_array(std::move(made.strips)), to_array(std::move(made.rows)),
                               to_array(std::move(made.bounds)), to_array(std::move(made.firsts)));
           })
      .def("pack", [](BandTable& table, Output<u8> out, Input<i64> starts, int threads) {
        unlocked([&] { table.pack(view(out), view(starts), threads); });
      });
  m.def("gather", gather);
  m.def("unlocked_seconds", [] { return Unlock::seconds; });
}

}  // namespace gpc
