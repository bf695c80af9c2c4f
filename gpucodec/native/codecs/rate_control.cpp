#include "codecs/rate_control.hpp"

#include <cmath>

namespace gpc {
namespace {

constexpr double kLn2 = 0.6931471805599453;
constexpr int kPatience = 6;  // Trials. A search that needs more has met a curve with a gap in it.

// Ties go to the even one. NaN gives `low`.
int nearest_within(double value, int low, int high) {
  return value >= low ? int(std::min<double>(std::nearbyint(value), high)) : low;
}

}  // namespace

// By the series for atanh.
double exact_log2(double x) {
  int exponent;
  const double mantissa = std::frexp(x, &exponent), z = (mantissa - 1) / (mantissa + 1);
  double total = 0;
#pragma GCC unroll 13
  for (int n = 25; n > 0; n -= 2) total = total * z * z + 1.0 / n;
  return exponent + 2 * z * total / kLn2;
}

// By Taylor's series.
double exact_exp2(double x) {
  const double whole = std::floor(x), y = (x - whole) * kLn2;
  double total = 1;
  for (int n = 15; n > 0; --n) total = 1 + total * y / n;
  return std::ldexp(total, nearest_within(whole, -4096, 4096));
}

Search::Search(int lowest, int highest, double start, double slope, double window, double limit)
    : setting(nearest_within(start, lowest, highest)),
      lowest_(lowest),
      highest_(highest),
      slope_(slope),
      window_(window),
      limit_(limit) {}

bool Search::report(double margin) {
  (margin >= 0 ? passed_ : failed_) = Trial{setting, margin};
  if (const double most = ++trials_ < kPatience ? window_ : limit_; margin >= 0 && margin <= most)
    return true;
  const int low = passed_ ? passed_->setting + 1 : lowest_,
            high = failed_ ? failed_->setting - 1 : highest_;
  if (low <= high) {
    setting = nearest_within(estimate(margin, low, high), low, high);
    return false;
  }
  if ((impossible = !passed_)) return true;
  setting = passed_->setting;
  return margin >= 0;
}

double Search::estimate(double margin, int low, int high) const {
  const double aim = window_ / kAimDivisor;
  if (passed_ && failed_) {
    const auto [left, above] = *passed_;
    const auto [right, below] = *failed_;
    if (std::isinf(above) || (trials_ > 3 && trials_ % 2))
      return (low + high) / 2.0;  // Interpolation can stall.
    return left + (right - left) * (above - aim) / (above - below);
  }
  if (std::isinf(margin)) return setting + (high - setting) / 4.0 * trials_;
  // Until the answer is bracketed, each stride is bolder than the last.
  return setting + std::ldexp((margin - aim) / slope_, std::max(0, trials_ - 2));
}

}  // namespace gpc
