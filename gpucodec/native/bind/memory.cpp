// Memory for NumPy arrays that is used again. The allocator hands a freed batch of pictures back to
// the system, and faulting its pages in again takes half as long as decoding.
#include <cstdlib>
#include <deque>

#include "bind/common.hpp"

namespace gpc {
namespace {

constexpr size_t kSpareBytes = size_t{64} << 20;

struct Picked {
  void* data;
  size_t size;
};

// Oldest first. The interpreter lock guards it, and it outlives every array.
struct Spares {
  std::deque<Picked> blocks;
  size_t bytes = 0;

  Picked take(size_t size) {
    const auto fits = [&](Picked block) {
      return block.size >= size && block.size <= size + size / 8;
    };
    const auto found = std::find_if(blocks.rbegin(), blocks.rend(), fits);
    if (found == blocks.rend()) {
      void* data = std::malloc(size);
      if (!data) throw std::bad_alloc();
      return {data, size};
    }
    const Picked block = *found;
    blocks.erase(std::next(found).base());
    bytes -= block.size;
    return block;
  }
  void give(Picked block) {
    blocks.push_back(block);
    for (bytes += block.size; bytes > kSpareBytes; blocks.pop_front()) {
      bytes -= blocks.front().size;
      std::free(blocks.front().data);
    }
  }
};
Spares& spares = *new Spares;

}  // namespace

void bind_memory(nb::module_& m) {
  // From the thread's pool, for arrays that do not outlive the work on one image.
  m.def("scratch", [](size_t size) {
    auto* memory = new Memory(size);
    const nb::capsule owner(memory, [](void* p) noexcept { delete static_cast<Memory*>(p); });
    return nb::ndarray<nb::numpy, u8>(memory->data(), {size}, owner);
  });
  // For results, which any thread may keep for any time.
  m.def("recycled", [](size_t size) {
    auto* block = new Picked(spares.take(size));
    const nb::capsule owner(block, [](void* p) noexcept {
      spares.give(*static_cast<Picked*>(p));
      delete static_cast<Picked*>(p);
    });
    return nb::ndarray<nb::numpy, u8>(block->data, {size}, owner);
  });
}

}  // namespace gpc
