// libjpeg's integer arithmetic. See basics.hpp.
#pragma once

#include "basics.hpp"

namespace gpc {

constexpr int kMaxComponents = 4;

// What the components hold. The last two are delivered as RGB.
enum class JpegColour { kPlain, kYCbCr, kCmyk, kYcck };

// With r(x, n) = (x + 2^(n-1)) >> n and the matrix T that dct gives,
//   Y = r(T * r(X * T', 11), 15)      X = r(r(T' * Y, 11) * T, 18).
// Even rows of T are symmetric and odd rows antisymmetric. Sums are exact in 32 bits for any block
// that an 8-bit picture can give.
constexpr int kFirstShift = 11, kForwardShift = 15, kInverseShift = 18;

GPC_SHARED constexpr int dct(int u, int i) {
  constexpr int kLeftHalf[8][4] = {{8192, 8192, 8192, 8192},     {11363, 9633, 6437, 2260},
                                   {10703, 4433, -4433, -10703}, {9633, -2259, -11362, -6436},
                                   {8192, -8192, -8192, 8192},   {6437, -11362, 2261, 9633},
                                   {4433, -10704, 10704, -4433}, {2260, -6436, 9633, -11363}};
  return i < 4 ? kLeftHalf[u][i] : u % 2 ? -kLeftHalf[u][7 - i] : kLeftHalf[u][7 - i];
}

// Colour weights, in 1/65536. Y - G, Cb and Cr are each red * (R - G) + blue * (B - G) + bias.
constexpr int kYRed = 19595, kYBlue = 7471, kYBias = 32768;
constexpr int kCbRed = -11059, kCbBlue = 32768;
constexpr int kCrRed = 32768, kCrBlue = -5329, kChromaBias = 32767;
// R - Y, G - Y and B - Y, from Cb and Cr.
constexpr int kRedCr = 91881, kGreenCb = -22554, kGreenCr = -46802, kBlueCb = 116130;

// What is added to a sum of `across` x `down` samples before it is divided. For 2 x 1 and 2 x 2 it
// alternates along the row.
GPC_SHARED int downsampling_bias(int across, int down, int x) {
  return across == 2 ? down - 1 + x % 2 : across * down / 2;
}

// The triangle filter gives the nearer sample 3/4 and the further one 1/4, in each direction. These
// are its biases: in quarters where it works down only, and otherwise in sixteenths.
template <class V>
GPC_SHARED V triangle(V near, V far) {
  return 3 * near + far;
}
GPC_SHARED int vertical_bias(int y) { return 1 + y % 2; }
GPC_SHARED int horizontal_bias(bool vertical_too, int x) {
  return vertical_too ? 8 - x % 2 : 4 + 4 * (x % 2);
}

// In which directions a component is upsampled by that filter, and not by repeating samples.
struct Smoothing {
  bool across, down;
};
template <class Frame, class Component>
GPC_SHARED Smoothing smoothing_of(const Frame& frame, const Component& part) {
  const bool wide = frame.most_across == part.across, tall = frame.most_down == part.down;
  const bool half_wide = frame.most_across == 2 * part.across && part.width > 2;
  const bool half_tall = frame.most_down == 2 * part.down;
  return {half_wide && (tall || half_tall), half_tall && (wide || half_wide)};
}

// What is left of the white that the black ink spares, as Pillow converts CMYK. V is unsigned.
template <class V>
GPC_SHARED V under_ink(V ink, V white) {
  const V product = ink * white + 128;
  return white - (((product >> 8) + product) >> 8);
}

}  // namespace gpc
