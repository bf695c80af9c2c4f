#include <cmath>
#include <numeric>

#include "codecs/encoders.hpp"
#include "codecs/lossless_format.hpp"
#include "wavelet/statistics.hpp"

namespace gpc {
namespace {

constexpr int kStrips = 2, kStripRows = 16;  // The sample on which methods are compared.
constexpr int kPatches =
    4096;  // Pixels that the colour weights are fitted to: enough for their coarse steps.

// Under 1.5 bits a sample, an image may be drawn, and cost far less in a way that looked dear.
// Under some 200 bytes, flags and tables decide.
constexpr u64 kLeastTrusted = 384, kFixedCost = 1024;

// The best way so far to code one image.
struct Choice {
  int image;
  LosslessMethod method;
  u64 cost = UINT64_MAX;          // Of the sample.
  std::vector<Bytes> segments{};  // Of the whole image, once it has been coded so.
};
using Choices = std::vector<Choice*>;

u64 cost_of(std::span<const Bytes> segments) {
  u64 bytes = 0;
  for (const Bytes& segment : segments) bytes += segment.size();
  return bytes * kCostUnits;
}

std::vector<RowRange> strips_of(int height) {
  const int rows = std::max(kStripRows, height / 64);
  if (height <= 2 * kStrips * rows) return {{0, height}};
  std::vector<RowRange> strips;
  for (int i = 0; i < kStrips; ++i) {
    const int top = (2 * i + 1) * height / (2 * kStrips) - rows / 2;
    strips.push_back({top, top + rows});
  }
  return strips;
}

class LosslessBatch {
 public:
  LosslessBatch(const LosslessEncoder& settings, Stages& stages, std::span<const Source> sources)
      : settings_(settings), stages_(stages), sources_(sources) {
    const auto ranges = ranges_of(stages, sources);
    for (size_t i = 0; i < sources.size(); ++i) {
      const Picture& picture = sources[i].picture;
      if (picture.type == SampleType::kF32) continue;
      if (!sources[i].table) {
        const auto [few_colours, sparse_values] = packing_hints(picture, picture.samples());
        if (few_colours || sparse_values) continue;
      }
      choices_.push_back(
          {int(i), {0, {}, int(ranges[i].first), int(ranges[i].second), units_of(picture)}});
    }
  }

  std::vector<Encoded> encode() {
    fit_colours();
    // The sample of a small image is all of it, so estimates choose its method if they can. They
    // assume the built-in tables, and are trusted only if the image turns out to suit those.
    Choices small, rest;
    for (Choice& own : choices_)
      (strips_of(picture_of(own.image).height).size() == 1 ? small : rest).push_back(&own);
    const std::vector<Choice> untried = choices_;
    choose(small, Pricing::kEstimated);
    code_whole(small);
    for (Choice* own : small) {
      if (10 * cost_of(own->segments) < 9 * own->cost ||
          own->cost < kLeastTrusted * (picture_of(own->image).samples() + kFixedCost))
        rest.push_back(&(*own = untried[size_t(own - choices_.data())]));
    }
    choose(rest, Pricing::kReal);
    code_whole(rest);

    std::vector<Encoded> results(sources_.size());
    for (const Choice& own : choices_) {
      const Source& source = sources_[size_t(own.image)];
      results[size_t(own.image)].file = pack_container(
          source.header, kLosslessCodec, source.chunks,
          own.method.pack(source.picture.type, source.table.value_or(ByteView())), own.segments);
    }
    return results;
  }

 private:
  using Trial = std::pair<Choice*, LosslessMethod>;
  enum class Pricing { kEstimated, kReal };

  const Picture& picture_of(int image) const { return sources_[size_t(image)].picture; }
  int units_of(const Picture& picture) const {
    return segment_units(picture.height, picture.samples() / settings_.segment_samples);
  }

  void fit_colours() {
    std::vector<std::pair<int, int>> lattices;
    std::vector<Choice*> fitted;
    for (Choice& own : choices_) {
      const Picture& picture = picture_of(own.image);
      if (picture.channels < 3) continue;
      own.method.colour = {0, 0};
      if (std::min(picture.height, picture.width) < 2) continue;
      const i64 spacing = i64(picture.height) * picture.width / kPatches;
      lattices.emplace_back(own.image, std::max(1, int(std::sqrt(double(spacing)))));
      fitted.push_back(&own);
    }
    if (fitted.empty()) return;
    const auto details = stages_.colour_details(lattices);
    for (size_t k = 0; k < fitted.size(); ++k)
      fitted[k]->method.colour = colour_weights(details.at(k));
  }

  Job job(int image, LosslessMethod method, RowRange rows) const {
    const Picture strip = picture_of(image).strip(rows);
    method.units = units_of(strip);
    return {image, rows, method.transform(strip.channels),
            method.bands(*settings_.models).layout(strip)};
  }

  std::vector<std::vector<Bytes>> code(const std::vector<Job>& jobs) {
    if (jobs.empty()) return {};
    stages_.analyse(jobs);
    std::vector<int> all(jobs.size());
    std::iota(all.begin(), all.end(), 0);
    return stages_.encode(all);
  }

  void code_whole(Choices some) {
    std::erase_if(some, [](const Choice* own) { return !own->segments.empty(); });
    std::vector<Job> jobs;
    for (const Choice* own : some)
      jobs.push_back(job(own->image, own->method, {0, picture_of(own->image).height}));
    auto coded = code(jobs);
    for (size_t k = 0; k < some.size(); ++k) some[k]->segments = std::move(coded.at(k));
  }

  // Prices the sample in each way: first for the predictor, then for colour.
  void choose(const Choices& some, Pricing pricing) {
    std::vector<Trial> trials;
    for (const int predictor : settings_.predictors) {
      for (Choice* own : some) trials.emplace_back(own, own->method).second.predictor = predictor;
    }
    compare(std::exchange(trials, {}), pricing);
    for (Choice* own : some) {
      if (own->method.colour) trials.emplace_back(own, own->method).second.colour.reset();
    }
    compare(trials, pricing);
  }

  void compare(const std::vector<Trial>& trials, Pricing pricing) {
    if (trials.empty()) return;
    std::vector<Job> jobs;
    std::vector<size_t> ends;
    for (const auto& [own, method] : trials) {
      for (const RowRange rows : strips_of(picture_of(own->image).height))
        jobs.push_back(job(own->image, method, rows));
      ends.push_back(jobs.size());
    }
    std::vector<std::vector<Bytes>> coded;
    std::vector<u64> costs;
    if (pricing == Pricing::kReal) {
      for (const auto& segments : coded = code(jobs)) costs.push_back(cost_of(segments));
    } else {
      stages_.analyse(jobs), costs = stages_.costs();
    }
    for (size_t t = 0, begin = 0; t < trials.size(); begin = ends[t++]) {
      u64 cost = 0;
      for (size_t k = begin; k < ends[t]; ++k) cost += costs.at(k);
      const auto& [own, method] = trials[t];
      if (cost >= own->cost) continue;
      own->cost = cost, own->method = method;
      if (pricing == Pricing::kReal && ends[t] == begin + 1)
        own->segments = std::move(coded[begin]);
    }
  }

  const LosslessEncoder& settings_;
  Stages& stages_;
  std::span<const Source> sources_;
  std::vector<Choice> choices_;
};

}  // namespace

std::vector<Encoded> LosslessEncoder::encode(Stages& stages, std::span<const Source> sources,
                                             bool) const {
  return LosslessBatch(*this, stages, sources).encode();
}

}  // namespace gpc
