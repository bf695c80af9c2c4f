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

std::vector<std::vector<i32>> HostStages::cell_activities(const std::vector<RowSample>& samples) {
  std::vector<std::vector<i32>> sums;
  for (const RowSample& own : samples)
    sums.push_back(gpc::cell_activities(pictures_.at(size_t(own.image)), own.centre, own.scale));
  return sums;
}

std::vector<std::vector<i32>> HostStages::colour_details(
    const std::vector<std::pair<int, int>>& lattices) {
  std::vector<std::vector<i32>> details;
  for (const auto& [image, gap] : lattices)
    details.push_back(gpc::colour_details(pictures_.at(size_t(image)), gap));
  return details;
}

void HostStages::over_bands(const Job& job, const std::function<void(int)>& work) const {
  const int usable =
      int(std::clamp<size_t>(picture_of(job).samples() / kLeastShare, 1, size_t(threads)));
  parallel_for(job.layout->bands.size(), usable, [&](size_t band) { work(int(band)); });
}

bool HostStages::keeps_coefficients(const std::vector<Job>& jobs) const {
  // Quantised bands leave much of their memory untouched, which counts in a large picture.
  constexpr size_t kMostSamples = 1 << 24;
  return pictures_.size() == 1 && jobs.size() == 1 &&
         jobs[0].transform.arithmetic == Arithmetic::kFixed &&
         picture_of(jobs[0]).samples() <= kMostSamples;
}

std::vector<std::vector<u64>> HostStages::probe(const std::vector<Job>& jobs,
                                                const std::vector<float>& factors) {
  if (kept_) {
    std::vector<u64> errors;
    for (const float factor : factors) {
      std::atomic<u64> sum = 0;
      over_bands(jobs.at(0),
                 [&](int band) { sum += probe_band(*kept_, band, jobs[0].transform, factor); });
      errors.push_back(sum);
    }
    return {errors};
  }
  std::vector<std::vector<u64>> errors;
  std::mutex adding;
  if (keeps_coefficients(jobs)) kept_.emplace(jobs[0].layout);
  for (const Job& job : jobs) {
    std::vector<u64>& total = errors.emplace_back(factors.size());
    const Picture picture = picture_of(job);
    over_rows(picture, threads, kAnalysisUnits, [&](RowRange rows) {
      std::vector<u64> part(factors.size());
      gpc::probe(picture, job.transform, rows, factors, part.data(), kept_ ? &*kept_ : nullptr);
      const std::lock_guard lock(adding);
      std::ranges::transform(total, part, total.begin(), std::plus());
    });
  }
  return errors;
}

void HostStages::analyse(const std::vector<Job>& jobs) {
  analysed_.clear();  // Frees the last bands before the next are made.
  if (auto bands = std::exchange(kept_, {});
      bands && jobs.at(0).transform.arithmetic == Arithmetic::kFixed) {
    over_bands(jobs[0], [&](int band) { quantise_band(*bands, band, jobs[0].transform); });
    return analysed_.push_back({picture_of(jobs[0]), std::move(*bands)});
  }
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
