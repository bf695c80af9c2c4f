// The entropy coder of entropy/band_coder.hpp, for a stack. Contexts are formed for all layers at
// once. Each layer has its own rANS states, and they take turns, so none waits for its last symbol.
#pragma once

#include "stack/stack.hpp"

namespace gpc {

class StackSymbols {
 public:
  explicit StackSymbols(Stack& stack);

  Symbols operator[](size_t layer) const {
    const u16* first = symbols_.data() + layer * pitch_;
    return {{first, ends_[layer]}, large_[layer]};
  }

 private:
  void add_band(const Stack& stack, int index);

  size_t pitch_;
  Buffer<u16> symbols_;
  std::vector<u16*> ends_;
  std::vector<std::vector<u32>> large_;
};

// The segment_cost of each layer.
std::vector<u64> stack_costs(Stack& stack);

// Fills the stack from each layer's segment. Returns the set of those that are damaged.
u32 decode_stack(std::span<const ByteView> segments, Stack& stack);

}  // namespace gpc
