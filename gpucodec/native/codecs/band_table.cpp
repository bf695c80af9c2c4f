#include "codecs/band_table.hpp"

#include <map>

#include "common/threads.hpp"
#include "entropy/band_coder.hpp"

namespace gpc {
namespace {

struct DeviceBand {
  int height, width, coded, plain;
  float step;
  int cell_shift;
};

int blocks_of(const Band& band) { return band.block_rows * band.block_columns; }

// Returns where the values start.
template <class T>
u64 append_aligned(Bytes& out, std::span<const T> values) {
  const size_t start = round_up<size_t>(out.size(), 16);
  out.resize(start + values.size_bytes());
  std::copy_n(reinterpret_cast<const u8*>(values.data()), values.size_bytes(), out.data() + start);
  return start;
}

}  // namespace

BandTable::BandTable(std::vector<Job> given, std::vector<Bands> decoded)
    : jobs(std::move(given)), decoded_(std::move(decoded)) {
  for (const auto& [image, rows, transform, layout] : jobs) {
    i64 blocks = i64(layout->flags), stored = 0;
    if (decoded_.empty()) {
      for (const Band& band : layout->bands) blocks += band.rule.predictor ? blocks_of(band) : 0;
    } else {
      stored = std::ranges::count(decoded_[facts.size()].all_flags(), 1);
    }
    facts.push_back({image, rows.begin, rows.end, transform.levels, int(transform.arithmetic),
                     layout->wide, layout->segment_units, blocks, stored});
  }
}

std::pair<Bytes, std::vector<BandTable::Places>> BandTable::describe(bool with_costs) const {
  Bytes out;
  std::vector<Places> places;
  std::vector<DeviceBand> bands;
  std::vector<BandRule> rules;
  std::map<const void*, u64> known;
  std::map<std::string, u64> known_rules;
  for (size_t i = 0; i < jobs.size(); ++i) {
    const Layout& layout = *jobs[i].layout;
    const Transform& transform = jobs[i].transform;
    require(transform.steps.size() == layout.bands.size(), "the transform does not fit the bands");
    bands.clear(), rules.clear();
    for (int next = int(layout.flags); const Band& band : layout.bands) {
      const int coded = int(band.first_flag);
      const bool is_apart = band.rule.predictor && decoded_.empty();
      bands.push_back(
          {band.height, band.width, coded,
           is_apart ? std::exchange(next, next + blocks_of(band)) : coded,
           transform.steps[bands.size()],
           transform.grades_of(0, band.rule.level) ? kCellLevels - band.rule.level : -1});
    }
    if (!known.contains(&layout)) {
      for (const Band& band : layout.bands) rules.push_back(band.rule);
      const auto [own, is_new] = known_rules.try_emplace(
          {reinterpret_cast<const char*>(rules.data()), rules.size() * sizeof(BandRule)});
      if (is_new) own->second = append_aligned<BandRule>(out, rules);
      known[&layout] = own->second;
    }
    const auto [costs, is_new] = known.try_emplace(layout.tables.get());
    if (is_new && with_costs) costs->second = append_aligned<u16>(out, token_costs(*layout.tables));
    places.push_back({append_aligned<DeviceBand>(out, bands), known[&layout],
                      append_aligned<float>(out, transform.matrices), costs->second,
                      transform.map ? append_aligned<u8>(out, transform.map->grades) : 0,
                      append_aligned<float>(out, transform.graded), transform.centre, transform.low,
                      transform.high, transform.rounding});
  }
  return {std::move(out), std::move(places)};
}

BandTable::Strips BandTable::strips(std::span<const int> which) const {
  Strips made;
  int total = 0;
  for (const int i : which) {
    const Layout& layout = *jobs.at(size_t(i)).layout;
    made.firsts.push_back(total);
    for (int segment = 0; segment < layout.segments; ++segment) {
      made.bounds.push_back(total);
      for (int index = 0; const Band& band : layout.bands) {
        const RowRange rows = layout.segment_rows(band, segment);
        made.strips.insert(made.strips.end(), {i, index++, segment});
        total += made.rows.emplace_back(ceil_div(rows.end - rows.begin, kBlockHeight));
      }
    }
  }
  made.firsts.push_back(total), made.bounds.push_back(total);
  return made;
}

std::vector<std::vector<Bytes>> BandTable::encode(std::span<const int> which, ByteView flags,
                                                  Symbols symbols, std::span<const i64> starts,
                                                  int threads) const {
  std::vector<size_t> first_flags{0};
  for (const Facts& own : facts) first_flags.push_back(first_flags.back() + size_t(own.blocks));
  std::vector<std::vector<Bytes>> coded;
  std::vector<std::pair<size_t, int>> segments;
  for (const int i : which) {
    const int count = jobs.at(size_t(i)).layout->segments;
    for (int segment = 0; segment < count; ++segment) segments.emplace_back(coded.size(), segment);
    coded.emplace_back(size_t(count));
  }
  require(flags.size() >= first_flags.back() && starts.size() == 2 * segments.size() + 2,
          "bad tables");
  parallel_for(segments.size(), threads, [&](size_t k) {
    const auto part = [&](auto all, size_t at) {
      require(
          0 <= starts[at] && starts[at] <= starts[at + 2] && size_t(starts[at + 2]) <= all.size(),
          "bad starts");
      return all.subspan(size_t(starts[at]), size_t(starts[at + 2] - starts[at]));
    };
    const auto [place, segment] = segments[k];
    const size_t i = size_t(which[place]);
    coded[place][size_t(segment)] =
        encode_symbols(*jobs[i].layout, flags.subspan(first_flags[i], jobs[i].layout->flags),
                       segment, {part(symbols.symbols, 2 * k), part(symbols.large, 2 * k + 1)});
  });
  return coded;
}

void BandTable::pack(std::span<u8> out, std::span<const i64> starts, int threads) {
  require(starts.size() == 2 * decoded_.size() + 1 && starts[0] == 0 &&
              size_t(starts.back()) <= out.size(),
          "bad starts");
  for (size_t i = 0; i < decoded_.size(); ++i) {
    require(starts[2 * i + 1] - starts[2 * i] >=
                    facts[i].stored * kBlockSize * (facts[i].wide ? 4 : 2) &&
                starts[2 * i + 2] - starts[2 * i + 1] >= 4 * facts[i].blocks,
            "bad room for blocks");
  }
  parallel_for(decoded_.size(), threads, [&](size_t i) {
    const Bands own = std::move(decoded_[i]);
    own.pack(out.data() + starts[2 * i], reinterpret_cast<i32*>(out.data() + starts[2 * i + 1]));
  });
}

}  // namespace gpc
