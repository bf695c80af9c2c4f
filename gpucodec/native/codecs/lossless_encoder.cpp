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

// The best way so far to code one image.
struct Choice {
  int image;
  LosslessMethod method;
  size_t size = SIZE_MAX;         // Of the sample.
  std::vector<Bytes> segments{};  // If the sample is the whole image.
};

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
    // Codes the sample in each way: first for the predictor, then for colour.
    std::vector<Trial> trials;
    for (const int predictor : settings_.predictors) {
      for (Choice& own : choices_)
        trials.emplace_back(&own, own.method).second.predictor = predictor;
    }
    compare(std::exchange(trials, {}));
    for (Choice& own : choices_) {
      if (own.method.colour) trials.emplace_back(&own, own.method).second.colour.reset();
    }
    compare(trials);

    std::vector<Job> jobs;
    for (const Choice& own : choices_) {
      if (own.segments.empty())
        jobs.push_back(job(own.image, own.method, {0, picture_of(own.image).height}));
    }
    auto coded = code(jobs);
    auto next = coded.begin();
    std::vector<Encoded> results(sources_.size());
    for (const Choice& own : choices_) {
      const Source& source = sources_[size_t(own.image)];
      results[size_t(own.image)].file =
          pack_container(source.header, kLosslessCodec, source.chunks,
                         own.method.pack(source.picture.type, source.table.value_or(ByteView())),
                         own.segments.empty() ? *next++ : own.segments);
    }
    return results;
  }

 private:
  using Trial = std::pair<Choice*, LosslessMethod>;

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

  void compare(const std::vector<Trial>& trials) {
    std::vector<Job> jobs;
    std::vector<size_t> ends;
    for (const auto& [own, method] : trials) {
      for (const RowRange rows : strips_of(picture_of(own->image).height))
        jobs.push_back(job(own->image, method, rows));
      ends.push_back(jobs.size());
    }
    auto coded = code(jobs);
    for (size_t t = 0, begin = 0; t < trials.size(); begin = ends[t++]) {
      size_t size = 0;
      for (size_t k = begin; k < ends[t]; ++k) {
        for (const Bytes& segment : coded.at(k)) size += segment.size();
      }
      const auto& [own, method] = trials[t];
      if (size >= own->size) continue;
      own->size = size, own->method = method;
      if (ends[t] == begin + 1) own->segments = std::move(coded[begin]);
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
