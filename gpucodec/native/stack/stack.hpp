// Small images of one layout, coded side by side with a vector lane for each.
//
// A band of a thumbnail is a few values wide, so vectors along its rows would be mostly idle, and
// the setting up of each row would outweigh its work. A stack gives the bytes and pixels that each
// image gets alone.
#pragma once

#include "wavelet/wavelet.hpp"

namespace gpc {

// One image of a stack.
struct Layer {
  Picture picture;
  const Transform* transform;
};

// The bands of every layer. Two rows and two columns of zeros lie around each band.
class Stack {
 public:
  static const size_t kMostLayers;
  static constexpr size_t kLeastLayers = 4;  // Fewer are quicker one by one.

  // How many of a batch's images a thread takes at once: up to so many stacks, if all get work.
  static size_t group_size(size_t images, int threads, size_t stacks) {
    return std::clamp(ceil_div(images, size_t(threads)), kLeastLayers, stacks * kMostLayers);
  }

  static bool suits(const Picture& shape);
  static bool suits(const Layout& layout, Arithmetic arithmetic) {
    return !layout.wide && layout.segments == 1 && arithmetic != Arithmetic::kFloat;
  }

  Stack(SharedLayout layout, size_t layers);  // All zeros.

  const SharedLayout& layout() const { return layout_; }
  int count() const { return int(origins_.size()); }
  const Band& operator[](int index) const { return layout_->bands[size_t(index)]; }
  size_t layers() const { return layers_; }
  size_t values() const { return values_; }  // Of one layer.

  // A band, whose elements are vectors of i16.
  template <class V>
  struct Plane {
    V* origin;
    int stride;
    V* operator[](int y) const { return origin + y * stride; }
  };
  template <class V>
  Plane<V> plane(int index) const {
    return {static_cast<V*>(memory_.data()) + origins_[size_t(index)], (*this)[index].width + kPad};
  }

  // The set of layers in which the block that holds this value is flagged.
  u32& flags(const Band& band, int y, int x) {
    return flags_[band.first_flag +
                  size_t(y / kBlockHeight * band.block_columns + x / kBlockWidth)];
  }
  u32 flags(const Band& band, int y, int x) const {
    return const_cast<Stack*>(this)->flags(band, y, x);
  }
  Bytes flags_of(size_t layer) const;  // As Bands keeps them.
  void add_flags(size_t layer, ByteView flags);
  void update_flags(int index);

  // Swaps the predicted bands between values and prediction errors, unless they are so already.
  void set_predicted(bool predicted);
  void assume_predicted() { predicted_ = true; }

 private:
  static constexpr int kPad = 2;

  SharedLayout layout_;
  size_t layers_, values_ = 0;
  std::vector<size_t> origins_;
  Memory memory_;
  std::vector<u32> flags_;
  bool predicted_ = false;
};

// Sorts the numbers below `count` for which fits(i) holds into groups of up to `most`, whose
// members are alike(i, j). Every other number, and each of a group too small to stack, is a group
// of one.
template <class Fits, class Alike>
std::vector<std::vector<size_t>> stackable_groups(size_t count, size_t most, Fits fits,
                                                  Alike alike) {
  constexpr size_t kMostOpen = 16;  // Bounds the search in a batch of many shapes.
  std::vector<std::vector<size_t>> groups, open;
  const auto close = [&](auto group) {
    if (group->size() >= Stack::kLeastLayers) {
      groups.push_back(std::move(*group));
    } else {
      for (const size_t i : *group) groups.push_back({i});
    }
    open.erase(group);
  };
  for (size_t i = 0; i < count; ++i) {
    if (!fits(i)) {
      groups.push_back({i});
      continue;
    }
    auto group = std::ranges::find_if(open, [&](const auto& own) { return alike(own[0], i); });
    if (group == open.end()) {
      if (open.size() == kMostOpen) close(std::ranges::min_element(open, {}, std::ranges::size));
      group = open.emplace(open.end());
    }
    group->push_back(i);
    if (group->size() == most) close(group);
  }
  while (!open.empty()) close(open.begin());
  return groups;
}

}  // namespace gpc
