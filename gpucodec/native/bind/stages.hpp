// The stages of a back end that is written in Python. It needs the interpreter lock.
#pragma once

#include "bind/common.hpp"
#include "codecs/stages.hpp"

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
    std::vector<std::vector<i32>> details;
    for (const auto& array : call<Input<i32>>("colour_details", lattices))
      details.emplace_back(array.data(), array.data() + array.size());
    return details;
  }
  std::vector<std::vector<u64>> probe(const std::vector<Job>& jobs,
                                      const std::vector<float>& factors) override {
    return call<std::vector<u64>>("probe", jobs, factors);
  }
  void analyse(const std::vector<Job>& jobs) override { stages_.attr("analyse")(copied(jobs)); }
  std::vector<u64> errors(const std::vector<Transform>& inverses,
                          const std::vector<float>& scales) override {
    return call<u64>("errors", inverses, scales);
  }
  std::vector<u64> costs() override { return call<u64>("costs"); }
  std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) override {
    std::vector<std::vector<Bytes>> coded;
    for (const auto& segments : call<std::vector<nb::bytes>>("encode", which)) {
      std::vector<Bytes>& own = coded.emplace_back();
      for (const nb::bytes& segment : segments)
        own.emplace_back(view(segment).begin(), view(segment).end());
    }
    return coded;
  }

 private:
  template <class T>
  static nb::object copied(const T& value) {
    return nb::cast(value, nb::rv_policy::copy);
  }
  template <class Entry, class... Arguments>
  std::vector<Entry> call(const char* name, const Arguments&... arguments) {
    return nb::cast<std::vector<Entry>>(stages_.attr(name)(copied(arguments)...));
  }

  nb::handle stages_;
};

}  // namespace gpc
