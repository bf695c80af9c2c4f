// The stages of the encoders on the CPU, for a group of small pictures.
#pragma once

#include "codecs/host_stages.hpp"
#include "stack/coder.hpp"

namespace gpc {

// Jobs that share a layout go into stacks. The rest are done one by one.
class StackedStages final : public HostStages {
 public:
  explicit StackedStages(std::vector<Picture> pictures) : HostStages(std::move(pictures), 1) {}

  std::vector<std::vector<u64>> probe(const std::vector<Job>&,
                                      const std::vector<float>& factors) override;
  void analyse(const std::vector<Job>&) override;
  std::vector<u64> errors(const std::vector<Transform>& inverses,
                          const std::vector<float>& scales) override;
  std::vector<u64> costs() override;
  std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) override;

 private:
  using Places = std::vector<size_t>;  // In a list of jobs.
  struct Sorted {
    std::vector<Places> stacks;
    Places singles;
  };

  Sorted sort(const std::vector<Job>& jobs) const;
  std::vector<Layer> layers_of(const std::vector<Job>& jobs, const Places& places) const;

  // Of the last analysis.
  Sorted sorted_;
  std::vector<Picture> analysed_;
  std::vector<Stack> stacks_;
};

}  // namespace gpc
