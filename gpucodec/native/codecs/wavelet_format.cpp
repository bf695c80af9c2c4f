#include "codecs/wavelet_format.hpp"

#include <cmath>

#include "shared/quantisation.hpp"

namespace gpc {
namespace {

// The length of the synthesis function of a low and of a high coefficient after n splits. Dividing
// a step by them makes an error in any band count the same in the picture.
constexpr double kLowNorms[] = {1, 1.139764, 1.341660, 1.558376, 1.796940, 2.067409};
constexpr double kHighNorms[] = {1, 0.887277, 0.983471, 1.172161, 1.370331, 1.583172};
constexpr double kLowGain = 1.230174105;  // Of one split, on a constant signal.
constexpr double kFixedUnits[] = {16,      10.5727, 6.98639,
                                  4.61657, 3.05061, 2.01583};  // 16 / 1.5133^n

// Fitted with the model.
constexpr Rounding kRounding{0.05f, 0.56f, 0.44f, 2.0f, 0.85f, 0.7f};
// It keeps more of the lone coefficients, which are texture.
constexpr Rounding kVisualRounding{0.22f, 0.5f, 0.45f, 2.0f, 0.85f, 0.2f};
// A visual file's steps: for brightness and the two colour axes, at levels 1 to 5 and for the low
// band; and a further factor for the diagonal bands of each.
constexpr double kVisualWeights[3][kLevels + 1] = {{1.04, 0.93, 0.83, 0.74, 0.74, 0.93},
                                                   {2.00, 1.23, 0.87, 0.73, 0.71, 0.66},
                                                   {2.00, 1.41, 0.97, 0.73, 0.66, 0.66}};
constexpr double kDiagonalWeights[3] = {1.04, 1.25, 1.25};
constexpr float kGradeFactors[kGrades] = {0.5f, 0.63f, 0.79f, 1, 1.26f, 1.59f, 2, 2.52f};
// A narrow image's blocks are mostly partial, and so cost less to keep.
constexpr int kNarrowSide = 64;
constexpr float kNarrowSkipThreshold = 0.3f;

enum WaveletFlag { kWide = 1, kStepForEachChannel = 2, kRotated = 4, kFixed = 8, kVisual = 16 };
// Below this range of steps, fixed point's own rounding shows. Above it, a step overflows.
constexpr double kLeastFixedStep = 6, kGreatestFixedStep = 512;

// A side of one sample is not split further.
int splits(int side, int level) { return std::min(level, bit_length(u32(side - 1))); }

double flushed(double value) { return std::abs(float(value)) >= 0x1p-126f ? float(value) : 0; }

// Whether samples are 8-bit, and every level splits both sides.
bool suits_fixed_point(const Picture& shape) {
  return shape.type == SampleType::kU8 && std::min(shape.height, shape.width) > 1 << (kLevels - 1);
}

std::vector<float> identity_matrices(int channels) {
  std::vector<float> matrices(size_t(round_up(channels, kGroup) * kGroup));
  for (size_t row = 0; row < matrices.size() / kGroup; ++row)
    matrices[row * kGroup + row % kGroup] = 1;
  return matrices;
}

double visual_weight(const WaveletParameters& p, int channel, int level, int orientation) {
  const bool is_colour = !p.axes.empty() && (p.shape.channels == 3 || p.shape.channels == 4);
  const int row = is_colour ? channel % 3 : 0;
  return kVisualWeights[row][orientation ? level - 1 : kLevels] *
         (orientation == 3 ? kDiagonalWeights[row] : 1);
}

// Gives each graded band its step for every grade; or for analysis, its finest step and the gains
// that bring the other grades to that.
void grade(Transform& t, std::shared_ptr<const StepMap> map, int channels, bool forward) {
  const bool fixed = t.arithmetic == Arithmetic::kFixed;
  t.map = std::move(map), t.graded.resize(t.steps.size() * kGrades);
  for (size_t band = size_t(t.band(channels, kCellLevels, 0, 1)); band < t.steps.size(); ++band) {
    float* own = &t.graded[band * kGrades];
    for (int g = 0; g < kGrades; ++g) {
      const float step = t.steps[band] * kGradeFactors[g];
      own[g] = fixed ? float(whole_step(step)) : step;
    }
    if (!forward) continue;
    const float finest = t.steps[band] = own[0];
    for (int g = 0; g < kGrades; ++g) {
      const float gain = finest / own[g];
      own[g] = fixed ? float(std::min(int(gain * 32768 + 0.5f), 32767)) : gain;
    }
  }
}

Transform transform_of(const WaveletParameters& p, std::vector<float> matrices, bool visual) {
  const int channels = p.shape.channels;
  Transform t{kLevels,
              p.fixed ? Arithmetic::kFixed : Arithmetic::kFloat,
              float(p.scaling.centre),
              float(p.scaling.low),
              float(p.scaling.high),
              std::move(matrices),
              std::vector<float>(size_t(channels * (3 * kLevels + 1))),
              visual ? kVisualRounding : kRounding};
  if (!visual && std::min(p.shape.height, p.shape.width) < kNarrowSide)
    t.rounding.skip_threshold = kNarrowSkipThreshold;
  for (int level = 1; level <= kLevels; ++level) {
    for (int orientation = level < kLevels; orientation < 4; ++orientation) {
      const auto norm = [&](int side, bool high) {
        return high ? kHighNorms[level] : kLowNorms[splits(side, level)];
      };
      const double unit = p.fixed ? kFixedUnits[level - (orientation > 0)] : 1;
      const float scale = float(
          unit / (norm(p.shape.height, orientation >> 1) * norm(p.shape.width, orientation & 1)));
      for (int c = 0; c < channels; ++c) {
        float& step = t.steps[size_t(t.band(channels, level, c, orientation))];
        step = scale * float(step_of(p.codes[p.codes.size() > 1 ? size_t(c) : 0]));
        if (visual) step *= float(visual_weight(p, c, level, orientation));
      }
    }
  }
  return t;
}

Scaling read_range(Reader<>& reader, SampleType type) {
  if (type == SampleType::kU8) return {};
  const double low = reader.number<float>(), high = reader.number<float>();
  const double least = type == SampleType::kI16 ? -32768 : 0;
  const bool whole =
      low >= least && high <= least + 65535 && low == std::floor(low) && high == std::floor(high);
  if (!(high - low >= kLeastRange && high - low <= kGreatestRange &&
        (whole || type == SampleType::kF32)))
    throw illegal_range(low, high);
  return {low, high};
}

}  // namespace

double step_of(int code) {
  return (kCodesPerOctave + code % kCodesPerOctave) * double(u64{1} << code / kCodesPerOctave) *
         0x1p-23;
}

int code_of(double step) {
  int exponent;
  const double mantissa = std::frexp(step, &exponent);
  const double code = std::nearbyint((exponent + 10 + 2 * mantissa) * kCodesPerOctave);
  return int(std::clamp<double>(code, kFinestCode, kCoarsestCode));
}

Scaling::Scaling(double least, double greatest)
    : low(flushed(least)), high(flushed(greatest)), centre(flushed((low + high) / 2)) {
  int exponent;
  std::frexp(high - low, &exponent);
  gain = std::ldexp(1, 8 - exponent);
}

WaveletParameters WaveletParameters::read(Reader<>& reader, const Picture& shape, int version) {
  const int flags = reader.byte(), unknown = flags & ~(version < kVisualVersion ? 15 : 31);
  if (unknown) throw Unsupported(text("wavelet flags 0x%02x are unknown", unknown));
  WaveletParameters p{shape, read_range(reader, shape.type)};
  p.codes.resize(flags & kStepForEachChannel ? size_t(shape.channels) : 1);
  for (int& code : p.codes) code = reader.number<u16>();
  const int rest = shape.channels % kGroup;
  if (flags & kRotated)
    put_bytes(p.axes,
              reader.take(u64((shape.channels - rest) * kGroup + (rest > 1 ? rest * rest : 0))));
  if (std::ranges::count(p.axes, 0x80)) throw Corrupt("a colour axis is out of range");
  if ((p.visual = flags & kVisual)) put_bytes(p.coded_map, reader.sized());
  p.units = read_units(reader), p.wide = flags & kWide, p.fixed = flags & kFixed;
  if (p.fixed && (p.wide || !suits_fixed_point(shape)))
    throw Corrupt("fixed point is illegal for this image");
  return p;
}

Bytes WaveletParameters::pack() const {
  Bytes out;
  out.reserve(16 + 2 * codes.size() + axes.size());
  out.push_back(u8(kWide * wide | kStepForEachChannel * (codes.size() > 1) |
                   kRotated * !axes.empty() | kFixed * fixed | kVisual * visual));
  if (shape.type != SampleType::kU8)
    put_number(out, float(scaling.low)), put_number(out, float(scaling.high));
  for (const int code : codes) put_number(out, u16(code));
  put_bytes(out, axes);
  if (visual) put_sized(out, coded_map);
  put_varint(out, u64(units));
  return out;
}

// A sample is at most 128, a rotation doubles that, and five levels multiply it by less than
// 32 * 1.9: with a step of 1 or more, coefficients stay below 2^14. A visual file's weights
// and grades may halve the step, for coefficients of that size.
void WaveletParameters::set_codes(std::vector<int> steps) {
  codes = std::move(steps);
  const auto [least, greatest] = std::ranges::minmax(codes);
  wide = step_of(least) < (visual ? 2 : 1);
  fixed = suits_fixed_point(shape) && step_of(least) >= kLeastFixedStep &&
          step_of(greatest) <= kGreatestFixedStep;
}

std::vector<float> WaveletParameters::rotate(std::span<const i64> sums) {
  require(sums.size() == size_t(round_up(shape.channels, kGroup) * kGroup), "bad sums");
  std::vector<float> inverses(sums.size());
  for (int first = 0; first < shape.channels; first += kGroup) {
    const int count = std::min(kGroup, shape.channels - first);
    std::int8_t found[kGroup * kGroup];
    principal_axes(&sums[size_t(first * kGroup)], count, found);
    invert_axes(found, count, &inverses[size_t(first * kGroup)]);
    if (count > 1) axes.insert(axes.end(), found, found + count * count);
  }
  return inverses;
}

Transform WaveletParameters::forward(std::vector<float> matrices, bool even) const {
  if (matrices.empty()) matrices = identity_matrices(shape.channels);
  for (float& entry : matrices)
    entry = fixed ? std::nearbyint(entry * 2048) : entry * float(scaling.gain);
  Transform t = transform_of(*this, std::move(matrices), visual && !even);
  if (visual && !even) grade(t, map, shape.channels, true);
  return t;
}

Transform WaveletParameters::inverse(int reduce) const {
  std::vector<float> matrices = identity_matrices(shape.channels);
  for (float& entry : matrices) entry *= 127;
  for (size_t at = 0; at < axes.size(); ++at) {
    const size_t group = at / (kGroup * kGroup) * kGroup, entry = at % (kGroup * kGroup);
    const size_t count = std::min<size_t>(kGroup, size_t(shape.channels) - group);
    matrices[(group + entry / count) * kGroup + entry % count] = std::int8_t(axes[at]);
  }
  double gain = scaling.gain;
  for (int n = splits(shape.height, reduce) + splits(shape.width, reduce); n--;) gain *= kLowGain;
  const float scale = fixed ? 258 : float(1 / (127 * gain));
  for (float& entry : matrices) entry *= scale;
  Transform t = transform_of(*this, std::move(matrices), visual);
  if (visual && reduce < kCellLevels) {
    grade(t,
          map ? map
              : std::make_shared<StepMap>(StepMap::decode(coded_map, shape.height, shape.width)),
          shape.channels, false);
  }
  return t;
}

}  // namespace gpc
