// Each level lifts along the rows and then down the columns, in one sweep over a ring of rows.
#include "classical/dwt.hpp"

#include "simd/rows.hpp"
#include "simd/vector.hpp"

namespace gpc {
namespace {

// One level of one plane. A row in the ring is its even samples, then from `half_` its odd ones.
template <class T, bool Inverse>
class Level {
  static constexpr int kRing = 6, kStep = kCount<Vector<T>>;

 public:
  Level(int height, int width, const Scheme<T>& scheme)
      : height_(height),
        width_(width),
        evens_((width + 1) / 2),
        odds_(width / 2),
        half_(round_up(evens_ + 1, kStep) + kStep),
        scheme_(scheme),
        ring_(kRing + 1, 2 * half_) {
    for (int i = 0; i <= kRing; ++i) std::fill_n(ring_[i], 2 * half_, T{});
  }

  // `low` and `details` have the low band and the others at their places in the whole transform.
  void run(T* samples, size_t pitch, T* low, size_t low_pitch, T* details, size_t detail_pitch) {
    const auto exchange_bands = [&](int y) {
      T* line = details + size_t(y / 2 + y % 2 * ((height_ + 1) / 2)) * detail_pitch;
      const T down = height_ > 1 ? scheme_.gains[y % 2] : 1;
      scale(row(y), y % 2 ? line : low + size_t(y / 2) * low_pitch, evens_,
            down * (width_ > 1 ? scheme_.gains[0] : 1));
      scale(row(y) + half_, line + evens_, odds_, down * scheme_.gains[1]);
    };
    // Operation k is applied to row n - 1 - k once row n is in.
    for (int n = 0; n < height_ + 5; ++n) {
      if (n < height_) Inverse ? exchange_bands(n) : split(samples + size_t(n) * pitch, row(n));
      if (n % 2 != Inverse) continue;
      for (int k = 0; k < 4 && height_ > 1; ++k) {
        const int y = n - 1 - k;
        if (y >= 0 && y < height_)
          lift(k, row(y), row(y > 0 ? y - 1 : 1), row(y + 1 < height_ ? y + 1 : y - 1),
               half_ + odds_);
      }
      for (int y = std::max(n - 4, 0); y < std::min(n - 2, height_); ++y)
        Inverse ? merge(row(y), samples + size_t(y) * pitch) : exchange_bands(y);
    }
  }

 private:
  T* row(int y) const { return ring_[y % kRing]; }

  static void scale(T* __restrict ring, T* __restrict band, int count, T gain) {
    const T inverse = 1 / gain;
    for (int x = 0; x < count; ++x)
      Inverse ? ring[x] = band[x] * inverse : band[x] = ring[x] * gain;
  }

  GPC_INLINE void lift(int operation, T* centre, const T* a, const T* b, int count) const {
    const T* weights = scheme_.weights[Inverse ? 3 - operation : operation];
    const T before = weights[0], after = weights[1];
    if (before == 0 && after == 0) return;
    for (int x = 0; x < count; x += kStep) {
      const auto change = before * load(a + x) + after * load(b + x);
      store(centre + x, Inverse ? load(centre + x) - change : load(centre + x) + change);
    }
  }

  void lift_along(T* even) const {
    T* odd = even + half_;
    for (int k = 0; k < 4 && odds_; ++k) {
      if (k % 2 == Inverse) {
        even[evens_] = even[evens_ - 1];
        lift(k, odd, even, even + 1, odds_);
      } else {
        odd[-1] = odd[0], odd[odds_] = odd[odds_ - 1];
        lift(k, even, odd - 1, odd, evens_);
      }
    }
  }

  void split(const T* __restrict in, T* __restrict even) const {
    T* __restrict odd = even + half_;
    for (size_t x = 0, count = size_t(odds_); x < count; ++x)
      even[x] = in[2 * x], odd[x] = in[2 * x + 1];
    even[evens_ - 1] = in[2 * evens_ - 2];
    lift_along(even);
  }

  // The ring still needs `source` as it is.
  void merge(const T* source, T* __restrict out) const {
    T *even = ring_[kRing], *odd = even + half_;
    std::copy_n(source, half_ + odds_, even);
    lift_along(even);
    for (size_t x = 0, count = size_t(odds_); x < count; ++x)
      out[2 * x] = even[x], out[2 * x + 1] = odd[x];
    out[2 * evens_ - 2] = even[evens_ - 1];
  }

  int height_, width_, evens_, odds_, half_;
  Scheme<T> scheme_;
  Rows<T> ring_;
};

template <bool Inverse, class T>
void transform(T* samples, T* coefficients, int height, int width, const Scheme<T>& scheme,
               int levels) {
  const DeviceFloatMode mode;
  const auto area = [&](int level) {
    return size_t(reduced_size(height, level)) * size_t(reduced_size(width, level));
  };
  const Buffer<T> between[] = {Buffer<T>(area(2)), Buffer<T>(area(1))};
  const auto plane = [&](int level) {
    return level == 0 ? samples : level == levels ? coefficients : between[level % 2].data();
  };
  const auto pitch = [&](int level) {
    return size_t(level == levels ? width : reduced_size(width, level));
  };
  for (int i = 0; i < levels; ++i) {
    const int level = Inverse ? levels - 1 - i : i;
    Level<T, Inverse>(reduced_size(height, level), reduced_size(width, level), scheme)
        .run(plane(level), pitch(level), plane(level + 1), pitch(level + 1), coefficients,
             size_t(width));
  }
}

}  // namespace

template <class T>
void dwt(const T* in, int height, int width, const Scheme<T>& scheme, int levels, T* out) {
  transform<false>(const_cast<T*>(in), out, height, width, scheme, levels);
}
template <class T>
void idwt(const T* in, int height, int width, const Scheme<T>& scheme, int levels, T* out) {
  transform<true>(out, const_cast<T*>(in), height, width, scheme, levels);
}

template void dwt(const float*, int, int, const Scheme<float>&, int, float*);
template void dwt(const double*, int, int, const Scheme<double>&, int, double*);
template void idwt(const float*, int, int, const Scheme<float>&, int, float*);
template void idwt(const double*, int, int, const Scheme<double>&, int, double*);

}  // namespace gpc
