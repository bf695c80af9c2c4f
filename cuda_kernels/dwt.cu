// One level of a general wavelet transform on a stack of planes. See native/classical/dwt.cpp.
//
// A thread block takes 64 x 32 samples, and a border of four. The details lie where the finished
// transform has them, in planes of `pitch` x `rows`. The low band has planes of its own.
#include "tile.cuh"

constexpr int kAcross = 32, kDown = 16;
constexpr int kColumns = kAcross + 2 * kHalo, kRows = kDown + 2 * kHalo;

// Weights for the neighbours before and after, in each of four steps; then the low and high gains.
template <class T>
struct Scheme {
  T weights[4][2], gains[2];
};

template <class T>
struct Planes {
  T* data;
  i64 rows, pitch;

  GPC_DEVICE T& at(i64 plane, int y, int x) const { return data[(plane * rows + y) * pitch + x]; }
};

// A neighbour past the end is replaced by the one on the other side.
template <bool Inverse, class T>
GPC_DEVICE void lift(Tile<T, kRows, kColumns>& tile, const Scheme<T>* scheme, bool down, int first,
                     int size) {
#pragma unroll 1
  for (int n = 0; n < 4 && size > 1; ++n) {
    const int k = Inverse ? 3 - n : n, odd = k % 2 == 0;
    const T before = scheme->weights[k][0], after = scheme->weights[k][1];
    tile.step(down, odd, [=](T centre, T a, T b, int cell) {
      const int position = first + 2 * (cell - kHalo) + odd;
      const T change = before * (position > 0 ? a : b) + after * (position + 1 < size ? b : a);
      return Inverse ? centre - change : centre + change;
    });
  }
}

template <bool Inverse, class T>
GPC_DEVICE void transform(Planes<T> samples, Planes<T> low, Planes<T> details, int height,
                          int width, const Scheme<T>* scheme, Tile<T, kRows, kColumns>& tile) {
  const int across = ceil_div(width, 2 * kAcross), tiles = across * ceil_div(height, 2 * kDown);
  const int plane = int(blockIdx.x) / tiles, index = int(blockIdx.x) % tiles;
  const int top = index / across * 2 * kDown, left = index % across * 2 * kAcross;
  // Calls use(cell, y, x) for the tile and `border` around it, in the order of samples or of bands.
  const auto for_cells = [&](int border, bool by_band, auto use) {
    const int columns = kAcross + 2 * border, cells = columns * (kDown + 2 * border);
#pragma unroll 1
    for (int i = thread(); i < 4 * cells; i += kThreads) {
      const int y = by_band ? i % cells / columns * 2 + i / cells / 2 : i / (2 * columns);
      const int x = by_band ? i % columns * 2 + i / cells % 2 : i % (2 * columns);
      use(tile.at(y % 2 * 2 + x % 2, y / 2 + kHalo - border, x / 2 + kHalo - border),
          top + y - 2 * border, left + x - 2 * border);
    }
  };
  const auto inside = [&](int y, int x) { return u32(y) < u32(height) && u32(x) < u32(width); };
  const auto coefficient = [&](int y, int x) -> T& {
    if ((y | x) % 2 == 0) return low.at(plane, y / 2, x / 2);
    return details.at(plane, y / 2 + y % 2 * ((height + 1) / 2), x / 2 + x % 2 * ((width + 1) / 2));
  };
  const auto gain = [&](int y, int x) {
    return (height > 1 ? scheme->gains[y % 2] : T(1)) * (width > 1 ? scheme->gains[x % 2] : T(1));
  };

  for_cells(kHalo, Inverse, [&](T& cell, int y, int x) {
    cell = !inside(y, x) ? T(0)
           : Inverse     ? coefficient(y, x) * (1 / gain(y, x))
                         : samples.at(plane, y, x);
  });
  __syncthreads();
  lift<Inverse>(tile, scheme, Inverse, Inverse ? top : left, Inverse ? height : width);
  lift<Inverse>(tile, scheme, !Inverse, Inverse ? left : top, Inverse ? width : height);
  for_cells(0, !Inverse, [&](T cell, int y, int x) {
    if (!inside(y, x)) return;
    if (Inverse) samples.at(plane, y, x) = cell;
    if (!Inverse) coefficient(y, x) = cell * gain(y, x);
  });
}

#define GPC_TRANSFORM(name, Inverse, T)                                                   \
  GPC_KERNEL name(T* samples, int height, int width, T* low, int low_rows, int low_pitch, \
                  T* details, int rows, int pitch, const Scheme<T>* scheme) {             \
    __shared__ Tile<T, kRows, kColumns> tile;                                             \
    transform<Inverse, T>({samples, height, width}, {low, low_rows, low_pitch},           \
                          {details, rows, pitch}, height, width, scheme, tile);           \
  }

GPC_TRANSFORM(dwt_float32, false, float)
GPC_TRANSFORM(dwt_float64, false, double)
GPC_TRANSFORM(idwt_float32, true, float)
GPC_TRANSFORM(idwt_float64, true, double)
