#include "stack/lanes.hpp"

namespace gpc {
namespace {

// Up to this side, the probe takes every block. From this side, every level splits both sides.
constexpr int kMostStackedSide = 96, kLeastStackedSide = (1 << (kLevels - 1)) + 1;

// The first row is predicted from the left, and the first column from above.
template <int Kind>
void swap_prediction(Plane plane, int height, int width, bool subtract) {
  for (int i = 0; i < height; ++i) {
    const int y = subtract ? height - 1 - i : i;
    I16 *row = plane[y], *above = plane[y - 1];
    const auto guess = [&](int x) GPC_LAMBDA {
      return x && y ? prediction(Kind, row[x - 1], above[x], above[x - 1]) : row[x - 1] + above[x];
    };
    if (subtract) {
      for (int x = width; x--;) row[x] -= guess(x);
    } else {
      for (int x = 0; x < width; ++x) row[x] += guess(x);
    }
  }
}

}  // namespace

const size_t Stack::kMostLayers = kWords;

bool Stack::suits(const Picture& shape) {
  return shape.type == SampleType::kU8 && shape.channels <= kGroup &&
         std::min(shape.height, shape.width) >= kLeastStackedSide &&
         std::max(shape.height, shape.width) <= kMostStackedSide;
}

Stack::Stack(SharedLayout layout, size_t layers)
    : layout_(std::move(layout)), layers_(layers), flags_(layout_->flags) {
  size_t size = 0;
  origins_.reserve(layout_->bands.size());
  for (const Band& band : layout_->bands) {
    const size_t stride = size_t(band.width + kPad);
    origins_.push_back(size + kPad * stride + kPad);
    size += size_t(band.height + 2 * kPad) * stride + kPad;
    values_ += size_t(band.height * band.width);
  }
  memory_ = Memory(size * sizeof(I16));
  std::memset(memory_.data(), 0, size * sizeof(I16));
}

Bytes Stack::flags_of(size_t layer) const {
  Bytes own(flags_.size());
  std::ranges::transform(flags_, own.begin(), [&](u32 set) { return u8(set >> layer & 1); });
  return own;
}

void Stack::add_flags(size_t layer, ByteView flags) {
  std::ranges::transform(flags_, flags, flags_.begin(),
                         [&](u32 set, u32 flag) { return set | flag << layer; });
}

void Stack::update_flags(int index) {
  const Plane values = plane<I16>(index);
  for_blocks((*this)[index], [&](RowRange rows, RowRange columns) {
    I16 all{};
    for_values(rows, columns, [&](int y, int x) { all |= values[y][x]; });
    flags((*this)[index], rows.begin, columns.begin) = bits_nonzero(all) & ((1u << layers_) - 1);
  });
}

void Stack::set_predicted(bool predicted) {
  if (std::exchange(predicted_, predicted) == predicted) return;
  for (int index = 0; index < count(); ++index) {
    const Band& band = (*this)[index];
    if (band.rule.predictor == kNoPredictor) continue;
    const auto swap = band.rule.predictor == kMean    ? swap_prediction<kMean>
                      : band.rule.predictor == kPlane ? swap_prediction<kPlane>
                                                      : swap_prediction<kMedian>;
    swap(plane<I16>(index), band.height, band.width, predicted);
    update_flags(index);
  }
}

}  // namespace gpc
