// The stages of a back end that is written in Python. Each call takes the interpreter lock.
#pragma once

#include "bind/common.hpp"
#include "codecs/band_table.hpp"

namespace gpc {

class PythonStages final : public Stages {
 public:
  explicit PythonStages(nb::handle stages) : stages_(stages) {}

  std::vector<std::pair<double, double>> ranges(const std::vector<int>& images) override {
    return call<std::pair<double, double>>("ranges", images);
  }
  std::vector<std::vector<i64>> difference_products(
      const std::vector<RowSample>& samples) override {
    std::vector<std::tuple<int, float, float, int>> fields;
    for (const auto& [image, centre, scale, interval] : samples)
      fields.emplace_back(image, centre, scale, interval);
    return call<std::vector<i64>>("difference_products", fields);
  }
  std::vector<std::vector<i32>> colour_details(
      const std::vector<std::pair<int, int>>& lattices) override {
    return locked([&] {
      std::vector<std::vector<i32>> details;
      for (const nb::handle array : stages_.attr("colour_details")(lattices)) {
        const HeldBytes held(array);
        const i32* values = reinterpret_cast<const i32*>(held.data());
        details.emplace_back(values, values + held.size() / sizeof(i32));
      }
      return details;
    });
  }
  std::vector<std::vector<u64>> probe(const std::vector<Job>& jobs,
                                      const std::vector<float>& factors) override {
    return call<std::vector<u64>>("probe", BandTable(jobs), factors);
  }
  void analyse(const std::vector<Job>& jobs) override {
    BandTable table(jobs);
    locked([&] { stages_.attr("analyse")(std::move(table)); });
  }
  std::vector<u64> errors(const std::vector<Transform>& inverses,
                          const std::vector<float>& scales) override {
    return call<u64>("errors", inverses, scales);
  }
  bool is_remote() const override { return true; }
  std::vector<u64> costs() override { return call<u64>("costs"); }
  std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) override {
    return locked([&] {
      std::vector<std::vector<Bytes>> coded;
      for (const nb::handle segments : stages_.attr("encode")(which)) {
        std::vector<Bytes>& own = coded.emplace_back();
        for (const nb::handle segment : segments) {
          const HeldBytes held(segment);
          own.emplace_back(held.data(), held.data() + held.size());
        }
      }
      return coded;
    });
  }

 private:
  template <class Entry, class... Arguments>
  std::vector<Entry> call(const char* name, Arguments... arguments) {
    return locked([&] {
      return nb::cast<std::vector<Entry>>(stages_.attr(name)(nb::cast(std::move(arguments))...));
    });
  }

  nb::handle stages_;
};

}  // namespace gpc
