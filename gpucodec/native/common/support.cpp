#include "common/support.hpp"

#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <new>

#if defined(__linux__)
#include <sys/mman.h>
#endif
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace gpc {
namespace {

#if defined(GPC_SANITIZE)
constexpr size_t kPoolBytes = 0;  // A reused block would hide overruns from the sanitizer.
#else
constexpr size_t kPoolBytes = size_t{48} << 20;
#endif
constexpr size_t kHugePage = size_t{2} << 20, kSmallBlock = size_t{1} << 18;

// Trivially destructible, so that it can still be asked after `drain` has run at thread exit.
struct Pool {
  struct Block {
    void* data;
    size_t size;
  };
  std::array<Block, 64> blocks;  // Oldest first.
  size_t count, bytes;
  bool closed;

  Block take(size_t index) {
    const Block block = blocks[index];
    std::copy(blocks.begin() + index + 1, blocks.begin() + count, blocks.begin() + index);
    --count;
    bytes -= block.size;
    return block;
  }
};
thread_local Pool pool;

struct Drain {
  ~Drain() {
    while (pool.count) std::free(pool.take(0).data);
    pool.closed = true;
  }
};

}  // namespace

std::string text(const char* format, ...) {
  char out[256];
  va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(out, sizeof out, format, arguments);
  va_end(arguments);
  return out;
}

std::string grouped(u64 number) {
  return number < 1000 ? std::to_string(number)
                       : grouped(number / 1000) + text(",%03d", int(number % 1000));
}

Memory::Memory(size_t bytes) {
  Pool& p = pool;
  size_ = std::max<size_t>(bytes, 1);
  size_t best = p.count;
  for (size_t i = 0; i < p.count; ++i) {
    const size_t size = p.blocks[i].size;
    if (size >= size_ && size / 2 <= size_ && (best == p.count || size <= p.blocks[best].size)) {
      best = i;
    }
  }
  if (best < p.count) {
    const Pool::Block block = p.take(best);
    data_ = block.data;
    size_ = block.size;
    return;
  }
  const bool huge = kPoolBytes && size_ >= kHugePage;
  if (posix_memalign(&data_, huge ? kHugePage : 64, size_)) throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
  if (huge) madvise(data_, size_ / kHugePage * kHugePage, MADV_HUGEPAGE);
#endif
}

Memory::~Memory() {
  if (!data_) return;
  Pool& p = pool;
  if (size_ > kPoolBytes || p.closed) {
    std::free(data_);
    return;
  }
  thread_local Drain drain;
  if (p.count == p.blocks.size()) {  // Many small blocks must not drive out those that cost faults.
    const auto small =
        std::ranges::find_if(p.blocks, [](Pool::Block b) { return b.size < kSmallBlock; });
    std::free(p.take(size_t(small - p.blocks.begin()) % p.count).data);
  }
  while (p.bytes + size_ > kPoolBytes) std::free(p.take(0).data);
  p.blocks[p.count++] = {data_, size_};
  p.bytes += size_;
}

#if defined(__x86_64__)
// All exceptions masked, flush to zero, denormals are zero.
DeviceFloatMode::DeviceFloatMode() : saved_(_mm_getcsr()) { _mm_setcsr(0x9fc0); }
DeviceFloatMode::~DeviceFloatMode() { _mm_setcsr(u32(saved_)); }
#elif defined(__aarch64__)
DeviceFloatMode::DeviceFloatMode() {
  asm volatile("mrs %0, fpcr" : "=r"(saved_));
  asm volatile("msr fpcr, %0" : : "r"(u64{1} << 24) : "memory");
}
DeviceFloatMode::~DeviceFloatMode() { asm volatile("msr fpcr, %0" : : "r"(saved_) : "memory"); }
#else
#error "gpucodec builds on x86-64 and AArch64"
#endif

}  // namespace gpc
