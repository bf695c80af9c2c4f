// What the encoders ask of a device, for the images of one sub-batch.
//
// Each call takes and returns one entry for each image that it concerns, so that a GPU can serve
// them in one launch. Every device gives identical results. backends/protocol.py mirrors this.
#pragma once

#include "wavelet/wavelet.hpp"

namespace gpc {

// An analysis of some rows of an image.
struct Job {
  int image;
  RowRange rows;
  Transform transform;
  SharedLayout layout;
};

// Rows to compare with the next, and how their samples are scaled. See difference_products.
struct RowSample {
  int image;
  float centre, scale;
  int interval;
};

constexpr u64 kCostUnits = 8 * 256;  // To a byte, in Stages::costs.

class Stages {
 public:
  virtual ~Stages() = default;

  // The least and greatest sample. NaN or infinity shows in one of them.
  virtual std::vector<std::pair<double, double>> ranges(const std::vector<int>& images) = 0;
  // 4 x 4 sums for each group of channels.
  virtual std::vector<std::vector<i64>> difference_products(const std::vector<RowSample>&) = 0;
  // The cell_activities of each. Intervals are ignored.
  virtual std::vector<std::vector<i32>> cell_activities(const std::vector<RowSample>&) = 0;
  // For each (image, gap), its colour_details.
  virtual std::vector<std::vector<i32>> colour_details(const std::vector<std::pair<int, int>>&) = 0;
  // Whether a probe of these jobs keeps their coefficients. Then a further probe costs only its
  // factors, and the next analysis only its quantisation.
  virtual bool keeps_coefficients(const std::vector<Job>&) const { return false; }
  // The error that probe estimates for each factor.
  virtual std::vector<std::vector<u64>> probe(const std::vector<Job>&,
                                              const std::vector<float>& factors) = 0;

  // Transforms and quantises. The next three are about the bands of the last such call.
  virtual void analyse(const std::vector<Job>&) = 0;
  // The synthesis_error of each, at its scale.
  virtual std::vector<u64> errors(const std::vector<Transform>& inverses,
                                  const std::vector<float>& scales) = 0;
  // The coded size of each under the built-in tables, in 1/256 bit.
  virtual std::vector<u64> costs() = 0;
  // The segments of the jobs at these places. That ends the analysis.
  virtual std::vector<std::vector<Bytes>> encode(const std::vector<int>& which) = 0;

  // Whether a call costs much, whatever its size. Then files are best made together.
  virtual bool is_remote() const { return false; }

  int threads = 1;  // For the work on the host.
};

}  // namespace gpc
