#include "codecs/encoder.hpp"

#include "codecs/host_stages.hpp"
#include "common/threads.hpp"

namespace gpc {
namespace {

// Returns the memory that holds a contiguous copy, if the source needs one.
Memory make_contiguous(Source& source) {
  if (!source.strides) return {};
  Picture& picture = source.picture;
  const auto [down, across, deep] = *std::exchange(source.strides, {});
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
  parallel_for(sources.size(), threads, [&](size_t i) {
    Source own = sources[i];
    const Memory copy = make_contiguous(own);
    HostStages stages({own.picture}, share_of(threads, own.picture.samples(), total));
    results[i] = std::move(encoder.encode(stages, {&own, 1}, measure)[0]);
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
