#include "codecs/encoder.hpp"

#include "codecs/stacked_stages.hpp"
#include "common/threads.hpp"

namespace gpc {
namespace {

// Returns the memory that holds a contiguous copy, if the source needs one.
Memory make_contiguous(Source& source) {
  if (!source.strides) return {};
  Picture& picture = source.picture;
  const auto strides = *std::exchange(source.strides, {});
  const std::ptrdiff_t down = strides[0], across = strides[1], deep = strides[2];
  Memory copy(picture.bytes());
  const u8* top = static_cast<const u8*>(std::exchange(picture.data, copy.data()));
  picture.visit([&]<class Sample>(Sample) {
    const int width = picture.width, channels = picture.channels;
    const bool whole_rows =
        across == channels * int(sizeof(Sample)) && (deep == sizeof(Sample) || channels == 1);
    for (int y = 0; y < picture.height; ++y) {
      Sample* out = picture.row<Sample>(y);
      if (whole_rows) std::memcpy(out, top + y * down, size_t(width) * size_t(across));
      for (int c = 0; c < channels && !whole_rows; ++c) {
        for (i64 x = 0; x < width; ++x)
          std::memcpy(out + x * channels + c, top + y * down + x * across + c * deep,
                      sizeof(Sample));
      }
    }
  });
  return copy;
}

}  // namespace

std::vector<Encoded> encode_on_host(const Encoder& encoder, std::span<const Source> sources,
                                    bool measure, int threads) {
  size_t total = 0;
  for (const Source& source : sources) total += source.picture.samples();
  std::vector<Encoded> results(sources.size());
  // A group of several stacks keeps them full while its searches end one by one.
  const auto groups = stackable_groups(
      sources.size(), Stack::group_size(sources.size(), threads, 2),
      [&](size_t i) { return Stack::suits(sources[i].picture); },
      [&](size_t i, size_t j) { return sources[i].picture.has_shape_of(sources[j].picture); });
  parallel_for(groups.size(), threads, [&](size_t g) {
    std::vector<Source> own;
    std::vector<Memory> copies;
    std::vector<Picture> pictures;
    for (const size_t i : groups[g]) {
      copies.push_back(make_contiguous(own.emplace_back(sources[i])));
      pictures.push_back(own.back().picture);
    }
    const auto encode = [&](Stages&& stages) {
      std::vector<Encoded> made = encoder.encode(stages, own, measure);
      for (size_t k = 0; k < made.size(); ++k) results[groups[g][k]] = std::move(made[k]);
    };
    own.size() > 1 ? encode(StackedStages(pictures))
                   : encode(HostStages(pictures, share_of(threads, pictures[0].samples(), total)));
  });
  return results;
}

std::vector<std::pair<double, double>> ranges_of(Stages& stages, std::span<const Source> sources) {
  std::vector<int> deep;
  for (size_t i = 0; i < sources.size(); ++i) {
    if (sources[i].picture.type != SampleType::kU8) deep.push_back(int(i));
  }
  std::vector<std::pair<double, double>> ranges(sources.size(), {0, 255});
  if (deep.empty()) return ranges;
  const auto found = stages.ranges(deep);
  for (size_t k = 0; k < deep.size(); ++k)
    ranges[size_t(deep[k])] = {found.at(k).first + 0.0, found[k].second + 0.0};  // No -0.
  return ranges;
}

}  // namespace gpc
