#include "codecs/stacked_stages.hpp"

#include "entropy/band_coder.hpp"
#include "stack/wavelet.hpp"

namespace gpc {
namespace {

template <class T>
std::vector<T> picked(const std::vector<T>& all, std::span<const size_t> places) {
  std::vector<T> some;
  for (const size_t i : places) some.push_back(all.at(i));
  return some;
}

template <class T>
void put_back(std::vector<T> some, std::span<const size_t> places, std::vector<T>& all) {
  for (size_t k = 0; k < places.size(); ++k) all[places[k]] = std::move(some[k]);
}

}  // namespace

StackedStages::Sorted StackedStages::sort(const std::vector<Job>& jobs) const {
  const auto fits = [&](size_t i) {
    return Stack::suits(picture_of(jobs[i])) &&
           Stack::suits(*jobs[i].layout, jobs[i].transform.arithmetic);
  };
  const auto alike = [&](size_t i, size_t j) { return jobs[i].layout == jobs[j].layout; };
  Sorted sorted;
  for (Places& group : stackable_groups(jobs.size(), Stack::kMostLayers, fits, alike))
    group.size() > 1 ? sorted.stacks.push_back(std::move(group))
                     : sorted.singles.push_back(group[0]);
  return sorted;
}

std::vector<Layer> StackedStages::layers_of(const std::vector<Job>& jobs,
                                            const Places& places) const {
  std::vector<Layer> layers;
  layers.reserve(places.size());
  for (const size_t i : places) layers.push_back({picture_of(jobs[i]), &jobs[i].transform});
  return layers;
}

std::vector<std::vector<u64>> StackedStages::probe(const std::vector<Job>& jobs,
                                                   const std::vector<float>& factors) {
  const auto [stacks, singles] = sort(jobs);
  std::vector<std::vector<u64>> errors(jobs.size());
  put_back(HostStages::probe(picked(jobs, singles), factors), singles, errors);
  for (const Places& places : stacks) {
    const std::vector<Layer> layers = layers_of(jobs, places);
    const Stack coefficients = transform_stack(jobs[places[0]].layout, layers);
    for (const float factor : factors) {
      const std::vector<u64> found = probe_stack(coefficients, layers, factor);
      for (size_t k = 0; k < places.size(); ++k) errors[places[k]].push_back(found[k]);
    }
  }
  return errors;
}

void StackedStages::analyse(const std::vector<Job>& jobs) {
  sorted_ = sort(jobs), stacks_.clear(), analysed_.clear();
  for (const Job& job : jobs) analysed_.push_back(picture_of(job));
  HostStages::analyse(picked(jobs, sorted_.singles));
  for (const Places& places : sorted_.stacks) {
    const std::vector<Layer> layers = layers_of(jobs, places);
    Stack stack = transform_stack(jobs[places[0]].layout, layers);
    const bool is_exact = layers[0].transform->arithmetic == Arithmetic::kReversible;
    stacks_.push_back(is_exact ? std::move(stack) : quantise_stack(std::move(stack), layers));
  }
}

std::vector<u64> StackedStages::errors(const std::vector<Transform>& inverses,
                                       const std::vector<float>& scales) {
  std::vector<u64> sums(analysed_.size());
  const Places& singles = sorted_.singles;
  put_back(HostStages::errors(picked(inverses, singles), picked(scales, singles)), singles, sums);
  for (size_t s = 0; s < stacks_.size(); ++s) {
    const Places& places = sorted_.stacks[s];
    std::vector<Layer> layers;
    for (const size_t i : places) layers.push_back({analysed_[i], &inverses.at(i)});
    stacks_[s].set_predicted(false);
    put_back(stack_errors(stacks_[s], layers), places, sums);
  }
  return sums;
}

std::vector<u64> StackedStages::costs() {
  std::vector<u64> sums(analysed_.size());
  put_back(HostStages::costs(), sorted_.singles, sums);
  for (size_t s = 0; s < stacks_.size(); ++s)
    put_back(stack_costs(stacks_[s]), sorted_.stacks[s], sums);
  return sums;
}

std::vector<std::vector<Bytes>> StackedStages::encode(const std::vector<int>& which) {
  std::vector<std::vector<Bytes>> coded(which.size());
  const auto result_of = [&](size_t job) {
    const auto found = std::ranges::find(which, int(job));
    return found == which.end() ? nullptr : &coded[size_t(found - which.begin())];
  };
  for (size_t k = 0; k < sorted_.singles.size(); ++k) {
    if (auto* result = result_of(sorted_.singles[k]))
      *result = std::move(HostStages::encode({int(k)})[0]);
  }
  for (size_t s = 0; s < stacks_.size(); ++s) {
    Stack& stack = stacks_[s];
    std::optional<StackSymbols> symbols;
    for (size_t k = 0; k < stack.layers(); ++k) {
      auto* result = result_of(sorted_.stacks[s][k]);
      if (!result) continue;
      if (!symbols) symbols.emplace(stack);
      result->push_back(encode_symbols(*stack.layout(), stack.flags_of(k), 0, (*symbols)[k]));
    }
  }
  return coded;
}

}  // namespace gpc
