#include "wavelet/step_map.hpp"

#include "entropy/binary_coder.hpp"

namespace gpc {
namespace {

// A grade is coded as whether it differs from the guess, which way, and then in unary how far.
// Those of a map that is not const are set so.
template <class Map, class Code>
void walk(Map& map, Code code) {
  std::array<std::array<Chance, 3>, 3> chances;
  auto* grade = map.grades.data();
  for (int y = 0; y < map.rows; ++y) {
    for (int x = 0; x < map.columns; ++x, ++grade) {
      auto [found, spread] = map.guess(y, x);
      auto& [differs, rises, further] = chances[size_t(std::min(spread, 2))];
      if (code(*grade != found, differs)) {
        const int way = code(*grade > found, rises) ? 1 : -1;
        found = std::clamp(found + way, 0, kGrades - 1);
        while (found > 0 && found < kGrades - 1 && code(*grade != found, further)) found += way;
      }
      if constexpr (!std::is_const_v<Map>) *grade = u8(found);
    }
  }
}

}  // namespace

StepMap StepMap::decode(ByteView data, int height, int width) {
  StepMap map(height, width);
  decode_binary(data, [&](auto code) { walk(map, code); });
  return map;
}

Bytes StepMap::encode() const {
  return encode_binary([&](auto code) { walk(*this, code); });
}

}  // namespace gpc
