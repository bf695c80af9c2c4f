#include "resize/halve.hpp"

namespace gpc {

void halve(const Picture& in, void* out) {
  in.visit([&]<class Sample>(Sample) {
    using Sum = std::conditional_t<std::is_integral_v<Sample>, i32, double>;
    const size_t channels = size_t(in.channels), samples = size_t(in.width) * channels;
    const Buffer<Sum> buffer(samples + channels);
    Sum* __restrict sums = buffer.data();
    Sample* next = static_cast<Sample*>(out);
    for (int y = 0; y < in.height; y += 2) {
      const Sample *top = in.row<Sample>(y),
                   *bottom = in.row<Sample>(std::min(y + 1, in.height - 1));
      for (size_t i = 0; i < samples; ++i) sums[i] = Sum(top[i]) + Sum(bottom[i]);
      std::copy_n(sums + samples - channels, channels, sums + samples);
      const auto pair_up = [&](auto count) {
        for (size_t x = 0; x < samples; x += 2 * count) {
          for (size_t i = x; i < x + count; ++i) {
            const Sum total = sums[i] + sums[i + count];
            if constexpr (std::is_integral_v<Sample>) *next++ = Sample((total + 2) >> 2);
            if constexpr (!std::is_integral_v<Sample>) *next++ = Sample(total / 4);
          }
        }
      };
      channels <= kGroup ? with_count(in.channels, pair_up) : pair_up(channels);
    }
  });
}

}  // namespace gpc
