// The bands of a sub-batch, as the flat tables that a GPU's launches are made from.
// cuda_kernels/bands.cuh says how the device keeps them.
#pragma once

#include "codecs/stages.hpp"
#include "entropy/tokens.hpp"

namespace gpc {

class BandTable {
 public:
  // Mirrored by FACTS in backends/cuda/records.py.
  struct Facts {
    i64 image, top, bottom, levels, arithmetic, wide, segment_units;
    i64 blocks;  // With the plain forms of predicted bands, which lie after all the coded ones.
    i64 stored;  // Of decoded bands: the blocks that are not all zeros.
  };
  // Mirrored by PLACES. The first six are bytes into the description.
  struct Places {
    u64 bands, rules, matrices, costs, grades, graded;
    float centre, low, high;
    Rounding rounding;
  };
  // The rows of blocks in coding order. A strip is those of one band in one segment.
  struct Strips {
    std::vector<i32> strips;  // A job, a band and a segment for each.
    std::vector<i32> rows;    // In each strip.
    std::vector<i32> bounds;  // The first row of each segment, and the end.
    std::vector<i32> firsts;  // The same for each job.
  };

  // `decoded` is empty, or has the bands of each job.
  explicit BandTable(std::vector<Job> jobs, std::vector<Bands> decoded = {});
  BandTable(BandTable&&) = default;

  void invert(const std::vector<Transform>& inverses) {
    for (size_t i = 0; i < jobs.size(); ++i) jobs[i].transform = inverses.at(i);
  }
  // Each job's Band records, rules, matrices and costs of tokens. What jobs share is there once.
  std::pair<Bytes, std::vector<Places>> describe(bool with_costs) const;
  Strips strips(std::span<const int> which) const;

  // The segments of these jobs. `starts` has two places for each, and for the end: among the
  // symbols, and among the large magnitudes.
  std::vector<std::vector<Bytes>> encode(std::span<const int> which, ByteView flags,
                                         Symbols symbols, std::span<const i64> starts,
                                         int threads) const;
  // Writes each job's stored blocks at one start, and their places at the next. Frees the bands.
  void pack(std::span<u8> out, std::span<const i64> starts, int threads);

  std::vector<Job> jobs;
  std::vector<Facts> facts;

 private:
  std::vector<Bands> decoded_;
};

}  // namespace gpc
