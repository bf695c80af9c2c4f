// The stages of a back end that is written in Python. Each call takes the interpreter lock.
#pragma once

#include "bind/common.hpp"
#include "codecs/band_table.hpp"

namespace gpc {

class PythonStages final : public Stages {
 public:
  explicit PythonStages(nb::handle stages) : stages_(stages) {
    threads = nb::cast<int>(stages.attr("threads"));
  }

  std::vector<std::pair<double, double>> ranges(const std::vector<int>& images) override {
    return call<std::pair<double, double>>("ranges", images);
  }
  std::vector<std::vector<i64>> difference_products(
      const std::vector<RowSample>& samples) override {
    return split<i64>("difference_products", fields_of(samples));
  }
  std::vector<std::vector<i32>> cell_activities(const std::vector<RowSample>& samples) override {
    return split<i32>("cell_activities", fields_of(samples));
  }
  std::vector<std::vector<i32>> colour_details(
      const std::vector<std::pair<int, int>>& lattices) override {
    std::vector<double> fields;
    for (const auto& [image, gap] : lattices) fields.insert(fields.end(), {1.0 * image, 1.0 * gap});
    return split<i32>("colour_details", std::move(fields));
  }
  std::vector<std::vector<u64>> probe(const std::vector<Job>& jobs,
                                      const std::vector<float>& factors) override {
    const auto table = std::make_shared<BandTable>(jobs);
    return call<std::vector<u64>>("probe", table, factors);
  }
  void analyse(const std::vector<Job>& jobs) override {
    const auto last = std::exchange(table_, std::make_shared<BandTable>(jobs));
    locked([&] { stages_.attr("analyse")(table_); });
  }
  std::vector<u64> errors(const std::vector<Transform>& inverses,
                          const std::vector<float>& scales) override {
    table_->invert(inverses);
    return call<u64>("errors", scales);
  }
  bool is_remote() const override { return true; }
  std::vector<u64> costs() override { return call<u64>("costs"); }
  std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) override {
    using Fetched = std::tuple<Input<u8>, Input<u16>, Input<u32>, Input<i64>>;
    const auto [flags, symbols, large, starts] =
        locked([&] { return nb::cast<Fetched>(stages_.attr("symbols")(which)); });
    return table_->encode(which, view(flags), {view(symbols), view(large)}, view(starts), threads);
  }

 private:
  static std::vector<double> fields_of(const std::vector<RowSample>& samples) {
    std::vector<double> fields;
    for (const auto& [image, centre, scale, interval] : samples)
      fields.insert(fields.end(), {1.0 * image, centre, scale, 1.0 * interval});
    return fields;
  }

  // For a method that takes its entries as one array, and gives one array and its parts' bounds.
  template <class T>
  std::vector<std::vector<T>> split(const char* name, std::vector<double> fields) {
    using Result = std::pair<Input<T>, Input<i64>>;
    const auto [values, bounds] =
        locked([&] { return nb::cast<Result>(stages_.attr(name)(to_array(std::move(fields)))); });
    std::vector<std::vector<T>> parts;
    for (const i64* at = bounds.data(); at + 1 < bounds.data() + bounds.size(); ++at) {
      require(0 <= at[0] && at[0] <= at[1] && size_t(at[1]) <= values.size(), "bad bounds");
      parts.emplace_back(values.data() + at[0], values.data() + at[1]);
    }
    return parts;
  }

  template <class Entry, class... Arguments>
  std::vector<Entry> call(const char* name, Arguments... arguments) {
    return locked([&] {
      return nb::cast<std::vector<Entry>>(stages_.attr(name)(nb::cast(std::move(arguments))...));
    });
  }

  nb::handle stages_;
  std::shared_ptr<BandTable> table_;  // Kept here, so that it is freed without the lock.
};

}  // namespace gpc
