// The stages of the encoders on the CPU.
#pragma once

#include <functional>
#include <optional>

#include "codecs/stages.hpp"

namespace gpc {

class HostStages : public Stages {
 public:
  HostStages(std::vector<Picture> pictures, int usable_threads) : pictures_(std::move(pictures)) {
    threads = usable_threads;
  }
  HostStages(const HostStages&) = delete;

  std::vector<std::pair<double, double>> ranges(const std::vector<int>& images) override;
  std::vector<std::vector<i64>> difference_products(const std::vector<RowSample>&) override;
  std::vector<std::vector<i32>> cell_activities(const std::vector<RowSample>&) override;
  std::vector<std::vector<i32>> colour_details(const std::vector<std::pair<int, int>>&) override;
  bool keeps_coefficients(const std::vector<Job>&) const override;
  std::vector<std::vector<u64>> probe(const std::vector<Job>&,
                                      const std::vector<float>& factors) override;
  void analyse(const std::vector<Job>&) override;
  std::vector<u64> errors(const std::vector<Transform>& inverses,
                          const std::vector<float>& scales) override;
  std::vector<u64> costs() override;
  std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) override;

 protected:
  Picture picture_of(const Job& job) const {
    return pictures_.at(size_t(job.image)).strip(job.rows);
  }

 private:
  struct Analysed {
    Picture picture;
    Bands bands;
  };

  void over_bands(const Job& job, const std::function<void(int)>& work) const;

  std::vector<Picture> pictures_;
  std::vector<Analysed> analysed_;
  std::optional<Bands> kept_;  // The coefficients of the only picture.
};

}  // namespace gpc
