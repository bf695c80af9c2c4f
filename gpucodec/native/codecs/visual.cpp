// Only +, -, *, /, square roots and exact_log2 are used, so every machine chooses alike.
#include "codecs/visual.hpp"

#include <cmath>

#include "codecs/rate_control.hpp"

namespace gpc {
namespace {

using Matrix3 = std::array<std::array<double, 3>, 3>;

// From RGB to brightness, red against green, and blue against yellow.
constexpr Matrix3 kOpponent{
    {{0.558, 1.055, 0.119}, {0.638, -0.777, 0.139}, {-0.245, -0.449, 0.694}}};
// The sum of a row's magnitudes: what an axis is scaled to, and the most that fixed point holds.
constexpr double kRowLength = 1.9, kMostRowLength = 2;

// In octaves of the step, with activity as the mean distance between samples, in levels of 255.
constexpr double kActivityFloor = 3, kEvenActivity = 4;
constexpr double kForActivity = 0.5, kForBrightness = 0.17 / 128;
constexpr double kLeeway = 0.65;  // Grades within which the guess is taken, since that costs least.

Matrix3 product(const Matrix3& a, const Matrix3& b) {
  Matrix3 out{};
  for (size_t i = 0; i < 27; ++i) out[i / 9][i / 3 % 3] += a[i / 9][i % 3] * b[i % 3][i / 3 % 3];
  return out;
}

Matrix3 transposed(const Matrix3& a) {
  Matrix3 out;
  for (size_t i = 0; i < 9; ++i) out[i / 3][i % 3] = a[i % 3][i / 3];
  return out;
}

Matrix3 inverted(const Matrix3& a) {
  Matrix3 out;
  for (size_t i = 0; i < 9; ++i) {
    const size_t y = i / 3, x = i % 3;
    out[x][y] = a[(y + 1) % 3][(x + 1) % 3] * a[(y + 2) % 3][(x + 2) % 3] -
                a[(y + 1) % 3][(x + 2) % 3] * a[(y + 2) % 3][(x + 1) % 3];
  }
  const double determinant = a[0][0] * out[0][0] + a[0][1] * out[1][0] + a[0][2] * out[2][0];
  for (size_t i = 0; i < 9; ++i) out[i / 3][i % 3] /= determinant;
  return out;
}

double length_of(const std::array<double, 3>& row) {
  return std::abs(row[0]) + std::abs(row[1]) + std::abs(row[2]);
}

// Nothing, if its axes are too oblique for fixed point.
std::optional<VisualAxes> stored_form(const Matrix3& forward, size_t channels) {
  VisualAxes made{Bytes(channels * channels), std::vector<float>(kGroup * kGroup),
                  std::vector<double>(channels, kGreyScale)};
  Matrix3 back = inverted(forward);
  for (size_t c = 0; c < 3; ++c) {
    const double longest =
        std::max({std::abs(back[0][c]), std::abs(back[1][c]), std::abs(back[2][c])});
    const double scale = made.scales[c] = std::max(kRowLength / length_of(forward[c]), longest);
    for (size_t i = 0; i < 3; ++i) {
      const double entry = std::floor(127 * back[i][c] / scale + 0.5);
      made.axes[i * channels + c] = u8(std::int8_t(entry)), back[i][c] = entry / 127;
    }
  }
  const Matrix3 exact = inverted(back);
  if (std::ranges::any_of(exact, [](auto& row) { return length_of(row) > kMostRowLength; }))
    return {};
  for (size_t i = 0; i < 9; ++i) made.matrix[i / 3 * kGroup + i % 3] = float(exact[i / 3][i % 3]);
  made.matrix.back() = 1;
  if (channels == kGroup) made.axes.back() = 127;
  return made;
}

}  // namespace

VisualAxes visual_axes(std::span<const i64> sums, int channels) {
  require(sums.size() == kGroup * kGroup, "bad sums");
  Matrix3 products, turn;
  for (size_t i = 0; i < 9; ++i) products[i / 3][i % 3] = double(sums[i / 3 * kGroup + i % 3]);
  products = product(kOpponent, product(products, transposed(kOpponent)));
  i64 opposed[kGroup * kGroup] = {};
  for (size_t i = 0; i < 9; ++i) {
    const size_t y = i / 3, x = i % 3;
    opposed[y * kGroup + x] = i64(products[std::min(y, x)][std::max(y, x)]);
  }
  std::int8_t found[9];
  principal_axes(opposed, 3, found);
  for (size_t i = 0; i < 9; ++i) turn[i % 3][i / 3] = found[i] / 127.0;
  // The first axis gets the finest steps, so it must stay near brightness.
  const auto turned = std::abs(turn[0][0]) > 0.8
                          ? stored_form(product(turn, kOpponent), size_t(channels))
                          : std::nullopt;
  return turned ? *turned : stored_form(kOpponent, size_t(channels)).value();
}

StepMap grade_cells(std::span<const i32> activities, const Picture& shape) {
  StepMap map(shape.height, shape.width);
  require(activities.size() == 2 * map.grades.size(), "bad activities");
  const i32* sums = activities.data();
  for (int y = 0; y < map.rows; ++y) {
    for (int x = 0; x < map.columns; ++x, sums += 2) {
      const int columns = std::min(kCellSide, shape.width - x * kCellSide);
      const double share = 1.0 / (kCellSide / kActivityInterval * columns * shape.channels);
      const double activity =
          (sums[0] * share / 2 + kActivityFloor) / (kEvenActivity + kActivityFloor);
      const double octaves =
          kForActivity * exact_log2(activity) + kForBrightness * (sums[1] * share - 128);
      const double wanted = std::clamp(kEvenGrade + kGradesPerOctave * octaves, 0.0, kGrades - 1.0);
      const int guess = map.guess(y, x).first;
      map.grades[size_t(sums - activities.data()) / 2] =
          u8(std::abs(wanted - guess) < kLeeway ? guess : int(wanted + 0.5));
    }
  }
  return map;
}

}  // namespace gpc
