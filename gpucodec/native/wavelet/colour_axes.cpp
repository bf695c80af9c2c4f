// Finds the colour rotation of an image. It starts from integer sums and uses only +, -, *, / and
// square roots in a fixed order, so every machine finds the same one.
#include <cmath>

#include "wavelet/pixels.hpp"

namespace gpc {

// Cyclic Jacobi rotations; eight sweeps are ample for a 4 x 4 matrix.
void principal_axes(const i64* sums, int count, std::int8_t* axes) {
  double a[kGroup][kGroup], v[kGroup][kGroup];
  for (int i = 0; i < kGroup; ++i) {
    for (int j = 0; j < kGroup; ++j) a[i][j] = double(sums[i * kGroup + j]), v[i][j] = i == j;
  }
  for (int sweep = 0; sweep < 8; ++sweep) {
    for (int p = 0; p < count; ++p) {
      for (int q = p + 1; q < count; ++q) {
        if (std::abs(a[p][q]) < 1e-3) continue;
        const double theta = (a[q][q] - a[p][p]) / (2 * a[p][q]);
        const double t = (theta < 0 ? -1 : 1) / (std::abs(theta) + std::sqrt(theta * theta + 1));
        const double c = 1 / std::sqrt(t * t + 1), s = t * c;
        const auto rotate = [&](double& x, double& y) {
          y = s * std::exchange(x, c * x - s * y) + c * y;
        };
        for (int k = 0; k < count; ++k) rotate(a[k][p], a[k][q]), rotate(v[k][p], v[k][q]);
        for (int k = 0; k < count; ++k) rotate(a[p][k], a[q][k]);
      }
    }
  }
  int order[kGroup] = {0, 1, 2, 3};
  std::stable_sort(order, order + count, [&](int i, int j) { return a[i][i] > a[j][j]; });
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j < count; ++j)
      axes[i * count + j] = std::int8_t(std::floor(127 * v[i][order[j]] + 0.5));
  }
}

// Rounded axes are nearly orthogonal, so Newton's iteration X <- X (2 - A X) from the transpose
// reaches the inverse in a few rounds.
void invert_axes(const std::int8_t* axes, int count, float* inverse) {
  using Matrix = std::array<std::array<double, kGroup>, kGroup>;
  const auto product = [&](const Matrix& left, const Matrix& right) {
    Matrix out{};
    for (int i = 0; i < count; ++i) {
      for (int j = 0; j < count; ++j) {
        for (int k = 0; k < count; ++k) out[i][j] += left[i][k] * right[k][j];
      }
    }
    return out;
  };
  Matrix a{}, x{};
  for (int i = 0; i < count * count; ++i)
    a[i / count][i % count] = x[i % count][i / count] = axes[i] / 127.0;
  for (int round = 0; round < 4; ++round) {
    Matrix correction = product(a, x);
    for (int i = 0; i < count; ++i) {
      for (int j = 0; j < count; ++j) correction[i][j] = 2 * (i == j) - correction[i][j];
    }
    x = product(x, correction);
  }
  for (int i = 0; i < kGroup * kGroup; ++i) inverse[i] = float(x[i / kGroup][i % kGroup]);
}

}  // namespace gpc
