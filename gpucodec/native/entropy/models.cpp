#include "entropy/models.hpp"

#include <atomic>
#include <numeric>

#include "common/recent.hpp"
#include "jpeg/frame.hpp"

namespace gpc {
namespace {

using Rules = std::vector<BandRule>;

// The earlier frequencies of a block, nearest first, and the earliest among equals.
std::vector<int> nearest_frequencies(int k) {
  const auto distance = [&](int other) {
    const int a = kZigzag[size_t(k)], b = kZigzag[size_t(other)];
    return (a / 8 - b / 8) * (a / 8 - b / 8) + (a % 8 - b % 8) * (a % 8 - b % 8);
  };
  std::vector<int> earlier(static_cast<size_t>(k));
  std::iota(earlier.begin(), earlier.end(), 0);
  std::ranges::stable_sort(earlier, {}, distance);
  return earlier;
}

// Calls f(channel, level, orientation) for each band in turn.
template <class F>
void for_subbands(int channels, int levels, F f) {
  for (int c = 0; c < channels; ++c) f(c, levels, 0);
  for (int level = levels; level > 0; --level) {
    for (int i = 0; i < 3 * channels; ++i) f(i / 3, level, 1 + i % 3);
  }
}

}  // namespace

std::vector<BandPlace> wavelet_bands(int channels, int levels, int predictor) {
  std::vector<BandPlace> places;
  for_subbands(channels, levels, [&](int channel, int level, int orientation) {
    const int index = int(places.size()), before = std::min(channel % kGroup, 2);
    const bool low = orientation == 0;
    const char* name = std::array{"ll", "hl", "lh", "hh"}[size_t(orientation)];
    BandPlace place{text("channel%d-level%d-%s", before, level, name),
                    kUnitRows >> level,
                    level + low,
                    low ? predictor : kNoPredictor,
                    level < levels ? index - 3 * channels : -1,
                    {}};
    for (int i = 1; i < orientation; ++i) place.references.push_back(index - i);
    for (int i = 1; i <= before; ++i) place.references.push_back(index - (low ? i : 3 * i));
    places.push_back(place);
  });
  return places;
}

std::vector<i32> wavelet_band_sizes(int height, int width, int channels, int levels) {
  std::vector<i32> sizes;
  for_subbands(channels, levels, [&](int, int level, int orientation) {
    const auto side = [&](int whole, bool high) {
      return high ? reduced_size(whole, level - 1) / 2 : reduced_size(whole, level);
    };
    sizes.insert(sizes.end(), {side(height, orientation >> 1), side(width, orientation & 1)});
  });
  return sizes;
}

// A band refers to the same frequency in the component before, if that is of the same size, and
// then to the nearest earlier frequencies of its own component.
std::vector<BandPlace> jpeg_bands(const Sampling& sampling) {
  std::vector<BandPlace> places;
  for (size_t c = 0; c < sampling.size(); ++c) {
    const bool led = c > 0 && sampling[c] == sampling[c - 1];
    const char* role = led ? "led" : c ? "lone" : "first";
    for (int k = 0; k < 64; ++k) {
      std::vector<int> earlier = nearest_frequencies(k);
      if (led) earlier.insert(earlier.begin(), k - 64);
      earlier.resize(std::min<size_t>(earlier.size(), kMaxReferences));
      for (int& other : earlier) other += 64 * int(c);
      places.push_back({text("%s-%d", role, k), 4 * sampling[c].second, 1,
                        k ? kNoPredictor : kPlane, -1, earlier});
    }
  }
  return places;
}

Model::Model(const Tables& tables, std::map<std::string, BandRule> kinds)
    : tables_(std::make_shared<Tables>(tables)), kinds_(std::move(kinds)) {
  static std::atomic<int> made;
  number_ = made++;
  for (const Frequencies& table : tables) check_table(table);
}

Rules Model::rules(std::span<const BandPlace> places) const {
  Rules rules;
  for (const BandPlace& place : places) {
    require(kinds_.contains(place.kind) && place.references.size() <= kMaxReferences,
            "the model has no such band");
    BandRule& rule = rules.emplace_back(kinds_.at(place.kind));
    rule.unit_rows = place.unit_rows, rule.level = place.level;
    rule.predictor = place.predictor, rule.parent = place.parent;
    std::ranges::fill(rule.references, -1);
    std::ranges::copy(place.references, rule.references);
  }
  return rules;
}

SharedLayout Model::layout(std::span<const BandPlace> places, std::span<const i32> sizes, int units,
                           bool wide) const {
  return std::make_shared<Layout>(rules(places), sizes, units, wide, tables_);
}

SharedLayout Model::wavelet_layout(int height, int width, int channels, int levels, int predictor,
                                   int units, bool wide) const {
  thread_local Recent<int, Layout, 12> layouts;
  thread_local Recent<int, Rules, 12> rule_sets;
  const std::array<int, 8> key{number_, channels, levels, predictor, height, width, units, wide};
  return layouts.find(key, [&] {
    const auto own = rule_sets.find(std::span(key).first(4), [&] {
      return std::make_shared<Rules>(rules(wavelet_bands(channels, levels, predictor)));
    });
    return std::make_shared<Layout>(*own, wavelet_band_sizes(height, width, channels, levels),
                                    units, wide, tables_);
  });
}

SharedLayout Model::jpeg_layout(const Sampling& sampling, std::span<const i32> grids,
                                int units) const {
  thread_local Recent<int, Layout, 4> layouts;
  thread_local Recent<int, Rules, 6> rule_sets;
  std::vector<int> key{number_};
  for (const auto& [across, down] : sampling) key.insert(key.end(), {across, down});
  const size_t sampled = key.size();
  key.insert(key.end(), grids.begin(), grids.end());
  key.push_back(units);
  return layouts.find(key, [&] {
    const auto own = rule_sets.find(std::span(key).first(sampled), [&] {
      return std::make_shared<Rules>(rules(jpeg_bands(sampling)));
    });
    std::vector<i32> sizes;
    for (size_t i = 0; i < 64 * grids.size(); ++i) sizes.push_back(grids[i / 128 * 2 + i % 2]);
    return std::make_shared<Layout>(*own, sizes, units, false, tables_);
  });
}

}  // namespace gpc
