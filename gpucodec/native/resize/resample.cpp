#include "resize/resample.hpp"

#include "resize/bytes.hpp"
#include "simd/vector.hpp"
#include "wavelet/pixels.hpp"

namespace gpc {
namespace {

// A padded picture with contiguous rows, which it may own.
struct Working : Strided {
  Working(const Strided& padded) : Strided(padded) {}
  Working(int rows, int columns, int count, ResampledType kind)
      : Strided{nullptr, rows, columns, count, kind, 0, 0, 0} {
    deep = std::ptrdiff_t(sample_bytes()), across = deep * count;
    down = round_up<std::ptrdiff_t>(across * columns + kVectorBytes, kVectorBytes);
    memory = Memory(size_t(down) * size_t(rows) + kResamplePadding);
    data = static_cast<u8*>(memory.data());
  }
  Memory memory;
};

bool has_whole_rows(const Strided& p) {
  const auto size = std::ptrdiff_t(p.sample_bytes());
  return (p.channels == 1 || p.deep == size) && p.across == size * p.channels;
}

// The channels that are to be resized.
template <class Sample>
Working gathered(const Strided& in, bool padded, int wanted) {
  const int channels = in.channels < 3 && wanted == 3 ? 1 : wanted;
  const bool as_it_is = channels == in.channels && has_whole_rows(in);
  if (as_it_is && padded) return in;
  Working own(in.height, in.width, channels, in.type);
  const bool to_luma = channels == 1 && in.channels >= 3;
  const std::ptrdiff_t across = in.across, deep = in.deep;
  for (int y = 0; y < in.height; ++y) {
    Sample* __restrict out = reinterpret_cast<Sample*>(own.at(y));
    const u8* pixel = in.at(y);
    if (as_it_is) std::memcpy(out, pixel, size_t(in.width * across));
    for (int x = as_it_is ? 0 : in.width; x--; pixel += across) {
      const auto at = [&](int c) { return load_as<Sample>(pixel + c * deep); };
      if (!to_luma) {
        for (int c = 0; c < channels; ++c) *out++ = at(c);
      } else if constexpr (std::is_integral_v<Sample>) {
        *out++ = Sample(whole_luma(at(0), at(1), at(2)));
      } else {
        *out++ = Sample(luma_of(at(0), at(1), at(2)));
      }
    }
  }
  return own;
}

// Makes `count` neighbouring samples, whose taps lie `step` bytes apart.
template <class Sample>
void weigh(const u8* first, std::ptrdiff_t step, const Taps& taps, int i, size_t count, u8* out) {
  constexpr bool kBytes = sizeof(Sample) == 1;
  constexpr size_t kRun = 64;
  const double* weights = taps.weights_of(i);
  first += taps.first[size_t(i)] * step;
  for (size_t done = 0; done < count; done += kRun) {
    const size_t run = std::min(kRun, count - done);
    std::conditional_t<kBytes, i32, double> sums[kRun];
    for (int k = 0; k < taps.count[size_t(i)]; ++k) {
      const Sample* in = reinterpret_cast<const Sample*>(first + k * step) + done;
      const auto weight =
          std::remove_extent_t<decltype(sums)>(kBytes ? whole_weight(weights[k]) : weights[k]);
      for (size_t j = 0; j < run; ++j) sums[j] = k ? sums[j] + in[j] * weight : in[j] * weight;
    }
    Sample* made = reinterpret_cast<Sample*>(out) + done;
    for (size_t j = 0; j < run; ++j) {
      if constexpr (kBytes) {
        made[j] = Sample(weighed_level(sums[j]));
      } else {
        made[j] = std::is_integral_v<Sample> ? Sample(nearest_whole(sums[j])) : Sample(sums[j]);
      }
    }
  }
}

template <class Sample>
void resize_rows(Working& picture, const Target& target) {
  if (picture.width == target.out.width && !target.flip) return;
  const Taps taps(picture.width, target.out.width, target.filter, target.flip);
  Working made(picture.height, taps.size, picture.channels, picture.type);
  if (sizeof(Sample) == 1 && picture.channels <= kGroup) {
    resize_byte_rows(picture, taps, made);
  } else {
    for (int y = 0; y < made.height; ++y) {
      for (int x = 0; x < made.width; ++x)
        weigh<Sample>(picture.at(y), picture.across, taps, x, size_t(made.channels), made.at(y, x));
    }
  }
  picture = std::move(made);
}

template <class Sample>
void resize_columns(Working& picture, const Target& target) {
  if (picture.height == target.out.height) return;
  const Taps taps(picture.height, target.out.height, target.filter);
  Working made(taps.size, picture.width, picture.channels, picture.type);
  if (sizeof(Sample) == 1) {
    resize_byte_columns(picture, taps, made);
  } else {
    for (int y = 0; y < made.height; ++y)
      weigh<Sample>(picture.data, picture.down, taps, y, size_t(made.width) * size_t(made.channels),
                    made.at(y));
  }
  picture = std::move(made);
}

// Three interleaved channels to three rows. Returns how many pixels it did.
int split_row(const u8* in, int width, u8* out, std::ptrdiff_t deep) {
  if (width < 2 * kWords) return 0;
  for (int next = 0; next < width; next += 2 * kWords) {
    const int x = std::min(next, width - 2 * kWords);
    const auto a = load_rgb(in + 3 * x), b = load_rgb(in + 3 * (x + kWords));
#pragma GCC unroll 3
    for (int c = 0; c < 3; ++c)
      store(out + c * deep + x, in_order(I16(pack_clamped(a[size_t(c)], b[size_t(c)]))));
  }
  return width;
}

template <class Sample>
void scatter(const Working& made, const Target& target) {
  const Strided out = target.out;
  const bool same = made.channels == out.channels && !target.levels;
  const size_t step = size_t(made.channels);
  for (int y = 0; y < out.height; ++y) {
    if (same && has_whole_rows(out)) {
      std::memcpy(out.at(y), made.at(y), size_t(out.width * out.across));
      continue;
    }
    if (same && sizeof(Sample) == 1 && step == 3 && out.across == 1 &&
        split_row(made.at(y), out.width, out.at(y), out.deep))
      continue;
    for (int c = 0; c < out.channels; ++c) {
      const Sample* in = reinterpret_cast<const Sample*>(made.at(y)) + (step > 1 ? c : 0);
      const auto copy = [&](auto convert) GPC_LAMBDA {
        u8* to = out.at(y) + c * out.deep;
#pragma GCC unroll 4
        for (int x = 0; x < out.width; ++x, in += step, to += out.across) store(to, convert(*in));
      };
      if (const float* levels = target.levels; sizeof(Sample) == 1 && levels) {
        copy([own = levels + 256 * c](Sample level) { return own[size_t(level)]; });
      } else {
        copy(std::identity());
      }
    }
  }
}

template <class Sample>
void resample_as(const Strided& in, bool padded, const Target& target) {
  Working picture = gathered<Sample>(in, padded, target.out.channels);
  const bool columns_first =
      resizes_columns_first(in.height, in.width, target.out.height, target.out.width);
  if (columns_first) resize_columns<Sample>(picture, target);
  resize_rows<Sample>(picture, target);
  resize_columns<Sample>(picture, target);
  scatter<Sample>(picture, target);
}

}  // namespace

void resample(const Strided& in, bool padded, const Target& target) {
  require(target.takes(in.channels, in.type), "the target does not suit the picture");
  constexpr std::array kByType{resample_as<u8>, resample_as<u16>, resample_as<i16>,
                               resample_as<float>, resample_as<double>};
  kByType[in.type](in, padded, target);
}

}  // namespace gpc
