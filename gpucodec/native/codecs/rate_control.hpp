// The search for the setting that just meets a target.
//
// Its decisions end up in the file, so they use only arithmetic that IEEE 754 fixes to the last
// bit. The C library's log and pow differ between machines.
#pragma once

#include <optional>

#include "common/support.hpp"

namespace gpc {

constexpr double kDbPerOctave = 3.010299956639812;  // Of a squared error.
// Decibels above a PSNR target, so that the caller's own rounding cannot show it as missed.
constexpr double kSpareDb = 1e-5;
// A search aims a third of the way into its window: near the target, where files are smallest.
constexpr double kAimDivisor = 3;

// Both are accurate to 1e-13.
double exact_log2(double x);
double exact_exp2(double x);

// Finds the highest whole setting, from `lowest` to `highest`, whose margin is not negative.
//
// The margin must fall, roughly, as the setting rises, at about `slope` for each unit. The search
// ends as soon as a margin is from 0 to `window`. After a few trials one of up to `limit` will do.
class Search {
 public:
  Search() = default;
  Search(int lowest, int highest, double start, double slope, double window, double limit);

  // Takes the margin at `setting`. Returns whether that is the answer, or there is none.
  bool report(double margin);

  int setting = 0;
  bool impossible = false;

 private:
  struct Trial {
    int setting;
    double margin;
  };
  double estimate(double margin, int low, int high) const;

  int lowest_ = 0, highest_ = 0, trials_ = 0;
  double slope_ = 1, window_ = 0, limit_ = 0;
  std::optional<Trial> passed_, failed_;  // The highest that passed, and the lowest that failed.
};

}  // namespace gpc
