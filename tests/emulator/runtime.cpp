// Runs a grid on one processor thread, with a fiber for each CUDA thread.
//
// A warp runs alone up to the next block barrier, so that a shuffle does not act as one. Blocks,
// warps and lanes all go in forward or all in reverse order.
#include <ucontext.h>

#include "common/support.hpp"
#include "shim.hpp"

Index threadIdx, blockIdx;

namespace {

constexpr size_t kStack = (64 << 10) + 192;  // Not a power of two, which would thrash the cache.
enum State { kReady, kAtWarpBarrier, kAtBlockBarrier, kDone };
enum Outcome { kFine, kSplitWarp, kSplitBlock };

#if defined(__x86_64__)
using Context = void*;
extern "C" void switch_stacks(Context* from, Context* to);
asm(R"(.text
switch_stacks:
  push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
  pop %rax; jmp *%rax)");
void prepare(Context* context, char* stack, void (*entry)()) {
  void** top = reinterpret_cast<void**>(stack + kStack);
  top[-2] = reinterpret_cast<void*>(entry);
  *context = top - 8;
}
#else
using Context = ucontext_t;
void switch_stacks(Context* from, Context* to) { swapcontext(from, to); }
void prepare(Context* context, char* stack, void (*entry)()) {
  getcontext(context);
  context->uc_stack = {stack, 0, kStack};
  makecontext(context, entry, 0);
}
#endif

Context scheduler, contexts[1024];
State states[1024];
alignas(64) char stacks[1024][kStack];
unsigned long long given[32], exchanged[32];
void (*kernel)(void**);
void** kernel_arguments;

void pause(State state) {
  states[threadIdx.x] = state;
  switch_stacks(&contexts[threadIdx.x], &scheduler);
}

void run_thread() {
  kernel(kernel_arguments);
  pause(kDone);
}

// Returns the state that all its lanes stop in, or kReady if they differ.
State run_warp(int first, bool reverse) {
  for (;;) {
    for (int i = 0; i < 32; ++i) {
      threadIdx.x = first + (reverse ? 31 - i : i);
      switch_stacks(&scheduler, &contexts[threadIdx.x]);
    }
    if (std::count(states + first, states + first + 32, states[first]) != 32) return kReady;
    if (states[first] != kAtWarpBarrier) return states[first];
    std::copy_n(given, 32, exchanged);
  }
}

}  // namespace

void __syncthreads() { pause(kAtBlockBarrier); }

const unsigned long long* exchange_in_warp(unsigned mask, unsigned long long value) {
  given[threadIdx.x % 32] = value;
  pause(mask == ~0u ? kAtWarpBarrier : kReady);
  return exchanged;
}

int run_grid(void (*body)(void**), void** arguments, int blocks, int threads, bool reverse,
             char* shared, char* shared_end) {
  const gpc::DeviceFloatMode mode;
  kernel = body, kernel_arguments = arguments;
  for (int block = 0; block < blocks; ++block) {
    blockIdx.x = reverse ? blocks - 1 - block : block;
    std::fill(shared, shared_end, reverse ? 0x7f : 0xa5);
    for (int i = 0; i < threads; ++i) prepare(&contexts[i], stacks[i], run_thread);
    for (State state = kReady; state != kDone;) {
      for (int i = 0; i < threads; i += 32) {
        const State reached = run_warp(reverse ? threads - 32 - i : i, reverse);
        if (reached == kReady) return kSplitWarp;
        if (i > 0 && reached != state) return kSplitBlock;
        state = reached;
      }
    }
  }
  return kFine;
}
