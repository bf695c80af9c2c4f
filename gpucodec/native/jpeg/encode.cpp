// Coefficients to the data of a sequential or progressive scan. Where the standard leaves a choice,
// this makes libjpeg's, so that most files can be rebuilt byte for byte.
#include "jpeg/writer.hpp"

namespace gpc {
namespace {

constexpr u32 kSixteenZeros = 0xf0;

// Codes the coefficients in `set`, divided by 2^low. Returns the frequency after the last.
template <class Sink, class Table>
GPC_INLINE u32 put_coefficients(Sink& sink, Table& table, const i16* block, u64 set, u32 next,
                                int low) {
  for (; set; set &= set - 1) {
    const u32 k = u32(std::countr_zero(set));
    u32 run = k - next;
    if (run > 15) [[unlikely]] {
      for (; run > 15; run -= 16) sink.symbol(table, kSixteenZeros, 0, 0);
    }
    const i32 value = block[kZigzag[k]];
    sink.coefficient(table, run, value < 0 ? -(-value >> low) : value >> low);
    next = k + 1;
  }
  return next;
}

// Out of line, so that its loop has all the registers.
template <class Sink, class Table>
__attribute__((noinline)) Sink put_ac(Sink sink, Table& table, const i16* block, u64 set) {
  if (put_coefficients(sink, table, block, set, 1, 0) < 64) sink.symbol(table, 0, 0, 0);
  return sink;
}

template <class Out>
void code_from_dc(const Frame& frame, const Scan& scan, Out& out) {
  std::array<i32, kMaxComponents> previous{};
  const bool progressive = scan.progressive;
  for_blocks(
      frame, scan, [&] { out.restart(), previous = {}; },
      [&](size_t part, const i16* block) GPC_LAMBDA {
        __builtin_prefetch(block + 256), __builtin_prefetch(block + 288);
        const u64 set = progressive ? 0 : nonzero_frequencies(block) & ~u64{1};
        auto sink = out.open();
        const i32 dc = block[0] >> scan.low;
        if (scan.high) {
          sink.raw(dc & 1, 1);
        } else {
          sink.difference(out.dc(part), i16(dc - std::exchange(previous[part], dc)));
        }
        out.close(progressive ? sink : put_ac(sink, out.ac(part), block, set));
      });
}

// A progressive scan of AC coefficients. One symbol ends a whole run of blocks.
template <class Out>
class AcCoder {
  using Sink = typename Out::Sink;

 public:
  AcCoder(const Scan& scan, Out& out) : scan_(scan), out_(out) {}

  GPC_INLINE void code(const i16* block) {
    Sink sink = out_.open();
    const u64 present = nonzero_frequencies(block, scan_.low) & frequencies(scan_);
    if (scan_.high) {
      refine(sink, block, present);
    } else {
      if (present) end_run(sink);
      empty_blocks_ += put_coefficients(sink, out_.ac(0), block, present, u32(scan_.start),
                                        scan_.low) <= u32(scan_.end);
    }
    if (empty_blocks_ == 0x7fff || waiting_ > kMostWaiting) end_run(sink);
    out_.close(sink);
  }

  void flush() {
    Sink sink = out_.open();
    end_run(sink);
    out_.close(sink);
  }

 private:
  static constexpr u32 kMostWaiting = 937;

  GPC_INLINE void put_corrections(Sink& sink, u32 begin, u32 end) {
    for (u32 i = begin; i < end; ++i) sink.raw(corrections_[i], 1);
  }

  GPC_INLINE void end_run(Sink& sink) {
    if (!empty_blocks_) return;
    const u32 size = u32(std::bit_width(empty_blocks_)) - 1;
    sink.symbol(out_.ac(0), size << 4, empty_blocks_ - (1 << size), size);
    put_corrections(sink, 0, waiting_);
    empty_blocks_ = waiting_ = 0;
  }

  GPC_INLINE void refine(Sink& sink, const i16* block, u64 present) {
    u64 fresh = present & ~nonzero_frequencies(block, scan_.high);
    if (fresh) end_run(sink);
    u32 run = 0, next = u32(scan_.start), held = waiting_;
    for (; present; present &= present - 1) {
      const u32 k = u32(std::countr_zero(present));
      const i32 value = block[kZigzag[k]];
      run += k - std::exchange(next, k + 1);
      for (; run > 15 && fresh; run -= 16) {
        sink.symbol(out_.ac(0), kSixteenZeros, 0, 0);
        put_corrections(sink, 0, std::exchange(held, 0));
      }
      if (fresh >> k & 1) {
        sink.symbol(out_.ac(0), std::exchange(run, 0) << 4 | 1, value > 0, 1);
        put_corrections(sink, 0, std::exchange(held, 0));
        fresh &= fresh - 1;
      } else {
        corrections_[held++] = std::abs(value) >> scan_.low & 1;
      }
    }
    empty_blocks_ += run || next <= u32(scan_.end) || held > waiting_;
    waiting_ = held;
  }

  const Scan& scan_;
  Out& out_;
  u32 empty_blocks_ = 0, waiting_ = 0;
  u8 corrections_[kMostWaiting + 64];
};

template <class Out>
void code_scan(const Frame& frame, const Scan& scan, Out& out) {
  if (scan.start == 0) return code_from_dc(frame, scan, out);
  AcCoder<Out> coder(scan, out);
  for_blocks(
      frame, scan, [&] { coder.flush(), out.restart(); },
      [&](size_t, const i16* block) GPC_LAMBDA { coder.code(block); });
  coder.flush();
}

}  // namespace

void encode_scan(const Frame& frame, const Scan& scan, bool pad_with_ones, Bytes& out) {
  ScanWriter writer(scan, pad_with_ones, out);
  code_scan(frame, scan, writer);
  writer.finish();
}

SymbolCounts count_scan(const Frame& frame, const Scan& scan) {
  ScanCounter counter;
  code_scan(frame, scan, counter);
  return counter.counts;
}

}  // namespace gpc
