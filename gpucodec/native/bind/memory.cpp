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

const NumPy& numpy() {
  // Not a guarded static: importing may let go of the interpreter lock.
  static const NumPy* names = nullptr;
  if (names) return *names;
  const nb::module_ module = nb::module_::import_("numpy");
  const auto type = [&](const char* name) { return module.attr("dtype")(name); };
  return *(names =
               new NumPy{module.attr("ndarray"), {type("u1"), type("u2"), type("i2"), type("f4")}});
}

// Smaller pictures cause no page faults, and larger ones get huge pages.
std::pair<nb::object, void*> new_array(const Picture& shape, bool flat) {
  const nb::tuple sides = flat ? nb::make_tuple(shape.height, shape.width)
                               : nb::make_tuple(shape.height, shape.width, shape.channels);
  const nb::handle type = numpy().types[size_t(shape.type)];
  const size_t size = shape.bytes();
  if (size < size_t{1} << 16 || size > size_t{1} << 23) {
    const nb::object array = numpy().ndarray(sides, type);
    return {array, const_cast<u8*>(HeldBytes(array).data())};
  }
  auto* block = new Picked(spares.take(size));
  const nb::capsule owner(block, [](void* p) noexcept {
    spares.give(*static_cast<Picked*>(p));
    delete static_cast<Picked*>(p);
  });
  return {numpy().ndarray(sides, type, nb::ndarray<nb::numpy, u8>(block->data, {size}, owner)),
          block->data};
}

void bind_memory(nb::module_& m) {
  // From the thread's pool, for arrays that do not outlive the work on one image.
  m.def("scratch", [](size_t size) { return to_array(Buffer<u8>(size), size); });
}

}  // namespace gpc
