#include "codecs/host_stages.hpp"

#include <atomic>
#include <mutex>

#include "entropy/band_coder.hpp"
#include "wavelet/sharing.hpp"
#include "wavelet/statistics.hpp"

namespace gpc {

// A thread recomputes about 150 rows beyond each end of its range when it analyses, and far fewer
// when it synthesises.
constexpr int kAnalysisUnits = 3;

std::vector<std::pair<double, double>> HostStages::ranges(const std::vector<int>& images) {
  std::vector<std::pair<double, double>> found;
  for (const int i : images) found.push_back(sample_range(pictures_.at(size_t(i))));
  return found;
}

std::vector<std::vector<i64>> HostStages::difference_products(
    const std::vector<RowSample>& samples) {
  std::vector<std::vector<i64>> sums;
  for (const auto& [image, centre, scale, interval] : samples)
    sums.push_back(gpc::difference_products(pictures_.at(size_t(image)), centre, scale, interval));
  return sums;
}

std::vector<std::vector<i32>> HostStages::colour_details(
    const std::vector<std::pair<int, int>>& lattices) {
  std::vector<std::vector<i32>> details;
  for (const auto& [image, gap] : lattices)
    details.push_back(gpc::colour_details(pictures_.at(size_t(image)), gap));
  return details;
}

std::vector<std::vector<u64>> HostStages::probe(const std::vector<Job>& jobs,
                                                const std::vector<float>& factors) {
  std::vector<std::vector<u64>> errors;
  std::mutex adding;
  for (const Job& job : jobs) {
    std::vector<u64>& total = errors.emplace_back(factors.size());
    const Picture picture = picture_of(job);
    over_rows(picture, threads, kAnalysisUnits, [&](RowRange rows) {
      std::vector<u64> part(factors.size());
      gpc::probe(picture, job.transform, rows, factors, part.data());
      const std::lock_guard lock(adding);
      std::ranges::transform(total, part, total.begin(), std::plus());
    });
  }
  return errors;
}

void HostStages::analyse(const std::vector<Job>& jobs) {
  analysed_.clear();  // Frees the last bands before the next are made.
  for (const Job& job : jobs) {
    Analysed& own = analysed_.emplace_back(Analysed{picture_of(job), Bands(job.layout)});
    over_rows(own.picture, threads, kAnalysisUnits,
              [&](RowRange rows) { gpc::analyse(own.picture, job.transform, rows, own.bands); });
  }
}

std::vector<u64> HostStages::errors(const std::vector<Transform>& inverses,
                                    const std::vector<float>& scales) {
  std::vector<u64> sums;
  for (size_t i = 0; i < analysed_.size(); ++i) {
    Analysed& own = analysed_[i];
    for (int segment = 0; segment < own.bands.segments(); ++segment)
      own.bands.set_predicted(segment, false);
    std::atomic<u64> sum = 0;
    over_rows(own.picture, threads, 1, [&](RowRange rows) {
      sum += synthesis_error(own.bands, inverses.at(i), rows, own.picture, scales.at(i));
    });
    sums.push_back(sum);
  }
  return sums;
}

std::vector<u64> HostStages::costs() {
  std::vector<u64> sums;
  for (Analysed& own : analysed_) {
    std::atomic<u64> sum = 0;
    parallel_for(size_t(own.bands.segments()), threads,
                 [&](size_t segment) { sum += segment_cost(own.bands, int(segment)); });
    sums.push_back(sum);
  }
  return sums;
}

std::vector<std::vector<Bytes>> HostStages::encode(const std::vector<int>& which) {
  std::vector<std::vector<Bytes>> coded;
  for (const int i : which) coded.push_back(encode_bands(analysed_.at(size_t(i)).bands, threads));
  return coded;
}

}  // namespace gpc
