#include <cmath>
#include <iterator>
#include <numeric>

#include "codecs/encoders.hpp"
#include "codecs/rate_control.hpp"
#include "codecs/visual.hpp"
#include "shared/quantisation.hpp"

namespace gpc {
namespace {

// Quality against log2 of the step, for a peak of 255.
constexpr std::pair<double, double> kQualityCurve[] = {{1, 7.5},  {25, 5.5}, {50, 4.4},
                                                       {75, 3.3}, {90, 2.2}, {100, 0}};
// The steps that the probe tries, as multiples of the root mean square error that is allowed.
constexpr std::array kLadder{3.25f, 4.75f, 7.0f, 11.0f, 20.0f};
constexpr double kSizeWindow = 0.04;  // Octaves under the size target: 2.7%.
// Decibels over a PSNR target that end a search: as a rule, for a small image, and at the most.
constexpr double kWindow = 0.2, kFineWindow = 0.04, kWidestWindow = 0.25;
constexpr double kLeastSlope =
    1.5;  // dB an octave. A flatter probe would send the first trial too far.
constexpr double kMostOctaves = 4;  // That the first trial may lie from a probed step.
constexpr double kMostPsnr =
    2000;  // Beyond any step, and low enough for the allowed error to stay a number.
constexpr double kStepAtOneBpp =
    12;  // Of a typical photograph; the step falls about as the rate rises.
// The colour axes are fitted to at least 16 pairs of rows, and to at most one row in 32 beyond
// that.
constexpr int kAxisRows = 16, kAxisInterval = 32;
constexpr double kSmallImage =
    1 << 16;  // Pixels below which trials are cheap, so that the search can be finer.
constexpr double kVisualOctaves = 0.2;  // What the visual weights cost a PSNR, in octaves of step.
// Under a quality, a picture that is busy throughout hides a little more than its cells say.
constexpr double kOctavesPerMeanGrade = 0.05;

double step_for(double quality) {
  size_t i = 0;
  while (i + 2 < std::size(kQualityCurve) && quality > kQualityCurve[i + 1].first) ++i;
  const auto [q0, s0] = kQualityCurve[i];
  const auto [q1, s1] = kQualityCurve[i + 1];
  return exact_exp2(s0 + (s1 - s0) * (quality - q0) / (q1 - q0));
}

// One image on its way through the encoder.
struct Encoding {
  int image;
  WaveletParameters parameters;
  Encoded* result;
  std::vector<float> matrices{};
  Search search{};
  double allowed = 0;      // log2 of the mean square error, under a PSNR.
  double coarser = 0;      // Octaves by which its steps exceed those that the probe tries.
  int code = 0;            // Of the step that was last probed or sized, before `scales`.
  bool is_met = false;     // Under a PSNR.
  bool estimating = true;  // Under a size: the search has not yet turned to real files.

  std::vector<double> scales{};  // Of each channel's step, if visual.

  // One code for all channels, or one for each.
  std::vector<int> scaled(std::vector<int> codes) const {
    if (scales.empty()) return codes;
    if (scales.size() > codes.size()) codes.resize(scales.size(), codes[0]);
    for (size_t c = 0; c < codes.size(); ++c)
      codes[c] = code_of(step_of(codes[c]) * scales[c % scales.size()]);
    return codes;
  }
  void set_steps(std::vector<int> codes) { parameters.set_codes(scaled(std::move(codes))); }
  const Picture& shape() const { return parameters.shape; }
  double pixels() const { return double(shape().height) * shape().width; }
  bool is_float() const { return shape().type == SampleType::kF32; }
};
using Encodings = std::vector<Encoding*>;

// Reads a first step off the probe, whose unit is the error allowed. error_at(i) is its result for
// a rung of the ladder. Only the two or three rungs up to the answer are asked for.
template <class ErrorAt>
Search start_search(const Encoding& own, ErrorAt error_at) {
  const double unit = step_of(own.code);
  const double level = own.is_float() ? 0 : own.parameters.scaling.gain / unit;
  std::array<std::optional<double>, kLadder.size()> margins;
  const auto margin = [&](size_t i) {
    if (margins[i]) return *margins[i];
    // The low band, one coefficient in 1024, is not probed. Its error is uniform.
    const double mean =
        (double(error_at(i)) / kErrorUnits / double(own.shape().samples()) + 1.0 / 12 / 1024) *
        kLadder[i] * kLadder[i];
    // Rounding to whole levels adds its own error, unless it mostly removes the codec's.
    return margins[i].emplace(-kDbPerOctave *
                              exact_log2(mean + std::min(level * level / 12, mean / 2)));
  };
  const double window = own.pixels() < kSmallImage ? kFineWindow : kWindow,
               aim = window / kAimDivisor;
  size_t i = 0;
  while (i + 2 < margins.size() && margin(i + 1) >= aim) ++i;
  const double octave = exact_log2(kLadder[i]);
  const double slope =
      std::max((margin(i) - margin(i + 1)) / (exact_log2(kLadder[i + 1]) - octave), kLeastSlope);
  const int start = code_of(
      unit * exact_exp2(octave - own.coarser +
                        std::clamp((margin(i) - aim) / slope, -kMostOctaves, kMostOctaves)));
  return {kFinestCode, kCoarsestCode, double(start), slope / kCodesPerOctave,
          window,      kWidestWindow};
}

class WaveletBatch {
 public:
  WaveletBatch(const WaveletEncoder& settings, Stages& stages, std::span<const Source> sources)
      : settings_(settings), stages_(stages), sources_(sources), results_(sources.size()) {
    const auto ranges = ranges_of(stages, sources);
    const std::vector<double>& qualities = settings.qualities;
    std::vector<double> steps;
    for (const double quality : qualities) steps.push_back(step_for(quality));
    if (std::ranges::adjacent_find(qualities, std::not_equal_to()) == qualities.end())
      steps.resize(!steps.empty());
    for (size_t i = 0; i < sources.size(); ++i) {
      const Picture& picture = sources[i].picture;
      const double spread = ranges[i].second - ranges[i].first;
      results_[i].peak = settings.data_range.value_or(spread);
      if (!(spread >= 2 * kLeastRange && spread <= kGreatestRange) ||
          (settings.each_channel && qualities.size() != size_t(picture.channels)))
        continue;
      WaveletParameters parameters{picture, {ranges[i].first, ranges[i].second}};
      parameters.units =
          segment_units(picture.height, picture.samples() / settings.segment_samples);
      const double unit = std::min(results_[i].peak * parameters.scaling.gain / 255, 1e9);
      std::vector<int> codes;
      for (const double step : steps) codes.push_back(code_of(step * unit));
      parameters.visual = settings.visual;
      if (!codes.empty()) parameters.set_codes(std::move(codes));
      encodings_.push_back({int(i), std::move(parameters), &results_[i]});
    }
  }

  std::vector<Encoded> encode(bool measured) {
    Encodings all;
    for (Encoding& own : encodings_) all.push_back(&own);
    if (all.empty()) return std::move(results_);
    rotate(all);
    if (settings_.visual) grade(all);
    if (settings_.psnr) {
      meet_psnr(all, *settings_.psnr);
    } else if (settings_.bpp) {
      meet_size(all, *settings_.bpp, measured);
    } else {
      stages_.analyse(jobs(all));
      if (measured) measure(all);
      finish(all, [](const Encoding&) { return true; });
    }
    return std::move(results_);
  }

 private:
  void rotate(const Encodings& all) {
    Encodings rotating;
    std::vector<RowSample> samples;
    for (Encoding* own : all) {
      const int channels = own->shape().channels;
      if (channels != 3 && (channels == 1 || own->parameters.codes.size() > 1)) continue;
      const Scaling& scaling = own->parameters.scaling;
      rotating.push_back(own);
      samples.push_back({own->image, float(scaling.centre), float(4 * scaling.gain),
                         std::clamp(own->shape().height / kAxisRows, 1, kAxisInterval)});
    }
    if (rotating.empty()) return;
    const auto sums = stages_.difference_products(samples);
    for (size_t k = 0; k < rotating.size(); ++k) {
      Encoding& own = *rotating[k];
      if (const int channels = own.shape().channels;
          settings_.visual && (channels == 3 || channels == 4)) {
        VisualAxes found = visual_axes(sums.at(k), channels);
        own.parameters.axes = std::move(found.axes), own.matrices = std::move(found.matrix);
        own.scales = std::move(found.scales);
      } else {
        own.matrices = own.parameters.rotate(sums.at(k));
      }
    }
  }

  void grade(const Encodings& all) {
    std::vector<RowSample> samples;
    for (const Encoding* own : all) {
      const Scaling& scaling = own->parameters.scaling;
      samples.push_back({own->image, float(scaling.centre), float(scaling.gain), 0});
    }
    const auto activities = stages_.cell_activities(samples);
    for (size_t k = 0; k < all.size(); ++k) {
      Encoding& own = *all[k];
      const auto map = std::make_shared<StepMap>(grade_cells(activities.at(k), own.shape()));
      own.parameters.map = map, own.parameters.coded_map = map->encode();
      const double mean = double(std::accumulate(map->grades.begin(), map->grades.end(), i64{0})) /
                          double(map->grades.size());
      own.coarser = (mean - kEvenGrade) / kGradesPerOctave + kVisualOctaves;
      if (own.scales.empty()) own.scales = {settings_.psnr ? 1 : kGreyScale};
      if (own.parameters.codes.empty()) continue;
      const double busy = exact_exp2(kOctavesPerMeanGrade * (mean - kEvenGrade - 1));
      for (double& scale : own.scales) scale *= busy;
      own.set_steps(own.parameters.codes);
    }
  }

  // At each image's present step.
  std::vector<Job> jobs(const Encodings& some, bool even = false) const {
    std::vector<Job> made;
    made.reserve(some.size());
    for (const Encoding* own : some) {
      made.push_back({own->image,
                      {0, own->shape().height},
                      own->parameters.forward(own->matrices, even),
                      own->parameters.bands(*settings_.models).layout(own->shape())});
    }
    return made;
  }

  // Decodes, and notes each image's mean square error. For floats it errs on the high side.
  void measure(const Encodings& analysed) {
    std::vector<Transform> inverses;
    std::vector<float> scales;
    for (const Encoding* own : analysed) {
      int exponent;
      std::frexp(step_of(std::ranges::max(own->parameters.codes)), &exponent);
      scales.push_back(
          own->is_float() ? float(std::ldexp(own->parameters.scaling.gain, 13 - exponent)) : 1);
      inverses.push_back(own->parameters.inverse(0));
    }
    const std::vector<u64> errors = stages_.errors(inverses, scales);
    for (size_t k = 0; k < analysed.size(); ++k) {
      const double scale = scales[k];
      analysed[k]->result->mean_square =
          double(errors.at(k)) / (scale * scale * double(analysed[k]->shape().samples()));
    }
  }

  Bytes pack(const Encoding& own, std::span<const Bytes> segments) const {
    const Source& source = sources_[size_t(own.image)];
    Header header = source.header;
    if (settings_.visual) header.version = std::max(header.version, kVisualVersion);
    return pack_container(header, kWaveletCodec, source.chunks, own.parameters.pack(), segments);
  }

  // Makes the files of those that are wanted.
  template <class Wanted>
  void finish(const Encodings& analysed, Wanted wanted) {
    std::vector<int> which;
    for (size_t k = 0; k < analysed.size(); ++k) {
      if (wanted(*analysed[k])) which.push_back(int(k));
    }
    if (which.empty()) return;
    const auto coded = stages_.encode(which);
    for (size_t k = 0; k < which.size(); ++k) {
      const Encoding& own = *analysed[size_t(which[k])];
      own.result->file = pack(own, coded.at(k));
    }
  }

  void meet_psnr(Encodings left, double psnr) {
    for (Encoding* own : left) {
      own->allowed =
          2 * exact_log2(own->result->peak) - (std::min(psnr, kMostPsnr) + kSpareDb) / kDbPerOctave;
      const double scaled = own->allowed / 2 + exact_log2(own->parameters.scaling.gain);
      const double unit = exact_exp2(std::clamp(scaled, -20.0, 20.0));
      own->set_steps({code_of(unit * kLadder[1])});  // Chooses the likely arithmetic.
      own->parameters.codes = own->scaled({own->code = code_of(unit)});
    }
    const std::vector<Job> probed = jobs(left, true);
    // If further rungs will be cheap, only the likeliest two are probed at first.
    const bool few = stages_.keeps_coefficients(probed);
    const size_t first = few, end = few ? 3 : kLadder.size();
    const auto errors = stages_.probe(probed, {kLadder.begin() + first, kLadder.begin() + end});
    for (size_t k = 0; k < left.size(); ++k) {
      left[k]->search = start_search(*left[k], [&](size_t i) {
        return i >= first && i < end ? errors.at(k).at(i - first)
                                     : stages_.probe(probed, {kLadder[i]})[k][0];
      });
    }
    run_searches(std::move(left));
  }

  void run_searches(Encodings left) {
    Encodings put_off;
    while (!left.empty()) {
      for (Encoding* own : left) own->set_steps({own->search.setting});
      stages_.analyse(jobs(left));
      measure(left);
      Encodings unfinished;
      for (Encoding* own : left) {
        const double mean = *own->result->mean_square;
        const bool ended =
            own->search.report(mean ? (own->allowed - exact_log2(mean)) * kDbPerOctave : INFINITY);
        if (!ended) unfinished.push_back(own);
        own->is_met = ended && !own->search.impossible;
      }
      if (stages_.is_remote() && (!put_off.empty() || !unfinished.empty())) {
        std::ranges::copy_if(left, std::back_inserter(put_off), &Encoding::is_met);
      } else {
        finish(left, [](const Encoding& own) { return own.is_met; });
      }
      left = unfinished;
    }
    if (put_off.empty()) return;
    stages_.analyse(jobs(put_off));
    finish(put_off, [](const Encoding&) { return true; });
  }

  // Searches on the device's estimate of the size; then, if the real size misses, on that.
  void meet_size(Encodings left, double bpp, bool measured) {
    const auto search_from = [](int setting, double window) {  // Settings are negated codes.
      return Search(-kCoarsestCode, -kFinestCode, setting, 1.0 / kCodesPerOctave, window,
                    kSizeWindow);
    };
    const auto budget = [&](const Encoding& own) {
      return std::floor(std::min(bpp, 1e6) * own.pixels() / 8);
    };
    const auto ends = [&](Encoding& own, double size) {
      return own.search.report(exact_log2(std::max(budget(own), 1.0) / size));
    };
    for (Encoding* own : left)
      own->search =
          search_from(-code_of(kStepAtOneBpp / std::clamp(bpp, 0.02, 8.0)), kSizeWindow / 2);
    const Bytes least_segment(8);
    while (!left.empty()) {
      for (Encoding* own : left) own->set_steps({own->code = -own->search.setting});
      stages_.analyse(jobs(left));
      const auto costs =
          std::ranges::any_of(left, &Encoding::estimating) ? stages_.costs() : std::vector<u64>();
      for (size_t k = 0; k < left.size(); ++k) {
        Encoding& own = *left[k];
        if (own.estimating && ends(own, double(costs.at(k)) / kCostUnits +
                                            double(pack(own, {&least_segment, 1}).size())))
          own.estimating = false, own.search = search_from(own.search.setting, kSizeWindow);
      }
      if (measured && !std::ranges::all_of(left, &Encoding::estimating)) measure(left);
      finish(left, [](const Encoding& own) { return !own.estimating; });
      Encodings unfinished;
      for (Encoding* own : left) {
        Bytes& file = own->result->file;
        if (own->estimating || !ends(*own, double(file.size()))) {
          unfinished.push_back(own);
        } else if (double(file.size()) > budget(*own)) {
          own->result->over_budget = true;
        } else if (own->code == kFinestCode && !own->is_float()) {
          file.clear();  // The budget allows the exact image, which takes less.
        }
      }
      left = unfinished;
    }
  }

  const WaveletEncoder& settings_;
  Stages& stages_;
  std::span<const Source> sources_;
  std::vector<Encoded> results_;
  std::vector<Encoding> encodings_;
};

}  // namespace

std::vector<Encoded> WaveletEncoder::encode(Stages& stages, std::span<const Source> sources,
                                            bool measure) const {
  return WaveletBatch(*this, stages, sources).encode(measure);
}

}  // namespace gpc
