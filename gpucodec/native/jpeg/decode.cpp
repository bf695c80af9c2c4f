// The data of a sequential or progressive scan to coefficients.
#include "jpeg/reader.hpp"
#include "simd/vector.hpp"

namespace gpc {
namespace {

constexpr const char* kOverrun = "a JPEG block has more than 64 coefficients";

// For a sequential scan, one look-up gives a whole coefficient: value << 16 | advance << 8 | bits.
class CoefficientDecoder {
 public:
  explicit CoefficientDecoder(ByteView table) : slow_(table) {
    std::fill_n(entries_, 1 << kBits, kSlow << 8);
    for_codes(table, [&](u8 symbol, u32 code, u32 length) {
      const u32 size = symbol & 15, total = length + size;
      for (u32 bits = 0; total <= kBits && bits < 1u << size; ++bits) {
        std::fill_n(entries_ + ((code << size | bits) << (kBits - total)), 1 << (kBits - total),
                    entry(symbol, bits) | total);
      }
    });
  }

  GPC_INLINE void decode(ScanBits& bits, i16* block) const {
    for (u32 k = 0;;) {
      bits.refill();
      u32 found;
#pragma GCC unroll 5
      for (int i = 0; i < 56 / kBits; ++i) {
        found = entries_[bits.peek(kBits)];
        bits.skip(found);
        k += u8(found >> 8);
        if (k >= 63) break;
        block[kZigzag[k]] = i16(found >> 16);
      }
      if (k < 63) continue;
      if (k >= kSlow) {
        bits.refill();
        const u32 symbol = slow_.symbol(bits);
        found = entry(symbol, bits.take(symbol & 15));
        k += u8(found >> 8) - kSlow;
      }
      if (k > 63) {
        if (found >> 16) bits.fail(kOverrun);
        return;
      }
      block[kZigzag[k]] = i16(found >> 16);
      if (k == 63) return;
    }
  }

 private:
  static constexpr int kBits = HuffmanDecoder::kShort;
  static constexpr u32 kEnd = 64, kSlow = 128;  // Advances that leave the block.

  static GPC_INLINE u32 entry(u32 symbol, u32 bits) {
    const u32 size = symbol & 15, run = symbol >> 4;
    return u32(extend(bits, size)) << 16 | (size || run == 15 ? run + 1 : kEnd) << 8;
  }

  u32 entries_[1 << kBits];
  HuffmanDecoder slow_;
};

// What a restart marker resets.
struct State {
  ScanBits bits;
  std::array<i32, kMaxComponents> dc{};
  u32 empty_blocks = 0;
};

GPC_INLINE void first_ac(State& state, const HuffmanDecoder& table, const Scan& scan, i16* block) {
  ScanBits& bits = state.bits;
  if (state.empty_blocks) return void(--state.empty_blocks);
  for (u32 k = u32(scan.start), end = u32(scan.end); k <= end; ++k) {
    bits.refill();
    const u32 symbol = table.symbol(bits), size = symbol & 15, run = symbol >> 4;
    if (size == 0 && run < 15) return void(state.empty_blocks = (1 << run) + bits.take(run) - 1);
    k += run;
    if (size == 0) continue;
    if (k > 63) bits.fail(kOverrun);
    block[kZigzag[k]] = i16(extend(bits.take(size), size) << scan.low);
  }
}

// Coefficients that are known already take one correction bit each, and do not count in runs.
GPC_INLINE void refine_ac(State& state, const HuffmanDecoder& table, const Scan& scan, i16* block) {
  ScanBits& bits = state.bits;
  const int unit = 1 << scan.low;
  u64 ahead = frequencies(scan);
  const u64 known = nonzero_frequencies(block) & ahead;
  const auto correct = [&](u64 set) GPC_LAMBDA {
    for (; set; set &= set - 1) {
      i16& value = block[kZigzag[size_t(std::countr_zero(set))]];
      bits.refill();
      const int change = -int(bits.take(1)) & unit & ~value;
      value = i16(value < 0 ? value - change : value + change);
    }
  };
  while (ahead && state.empty_blocks == 0) {
    bits.refill();
    const u32 symbol = table.symbol(bits), size = symbol & 15, run = symbol >> 4;
    if (size == 0 && run < 15) {
      state.empty_blocks = (1 << run) + bits.take(run);
      break;
    }
    if (size > 1) bits.fail("a JPEG refinement scan holds a value of more than one bit");
    const int value = size ? (int(bits.take(1)) * 2 - 1) * unit : 0;
    u64 zeros = ahead & ~known;
    for (u32 i = 0; i < run; ++i) zeros &= zeros - 1;
    if (size && !zeros) bits.fail(kOverrun);
    const u64 passed = zeros ^ (zeros - 1);
    correct(known & ahead & passed);
    ahead &= ~passed;
    if (size) block[kZigzag[size_t(std::countr_zero(zeros))]] = i16(value);
  }
  if (state.empty_blocks) correct(known & ahead), --state.empty_blocks;
}

template <class Decode>
void decode_blocks(Intervals& intervals, const Scan& scan, const Frame& frame, Decode decode) {
  State state{intervals.next()};
  for_blocks(
      frame, scan, [&]() GPC_LAMBDA { state = {intervals.next()}; },
      [&](size_t part, i16* block) GPC_LAMBDA {
        decode(state, part, block);
        state.bits.check();
      });
}

}  // namespace

size_t scan_length(ByteView data) {
  for (size_t at = 0; at < data.size();) {
    const auto* found = static_cast<const u8*>(std::memchr(&data[at], 0xff, data.size() - at));
    if (!found) break;
    const size_t start = at = size_t(found - data.data());
    while (at < data.size() && data[at] == 0xff) ++at;
    if (at < data.size() && data[at] != 0 && (data[at] & 0xf8) != 0xd0) return start;
  }
  return data.size();
}

void decode_scan(ByteView data, bool last, const Scan& scan, const Frame& frame) {
  Intervals intervals(data, last);
  const auto each = [&](auto decode) { decode_blocks(intervals, scan, frame, decode); };
  if (scan.progressive && scan.start > 0) {
    const HuffmanDecoder ac(scan.parts[0].ac);
    if (scan.high)
      return each([&](State& state, size_t, i16* block)
                      GPC_LAMBDA { refine_ac(state, ac, scan, block); });
    return each([&](State& state, size_t, i16* block)
                    GPC_LAMBDA { first_ac(state, ac, scan, block); });
  }
  const PartTables<HuffmanDecoder> dc(scan, &ScanPart::dc);
  if (scan.progressive) {
    return each([&](State& state, size_t part, i16* block) GPC_LAMBDA {
      if (scan.high == 0)
        return void(block[0] =
                        i16((state.dc[part] += dc[part].difference(state.bits)) << scan.low));
      state.bits.refill();
      block[0] |= i16(state.bits.take(1) << scan.low);
    });
  }
  const PartTables<CoefficientDecoder> ac(scan, &ScanPart::ac);
  each([&](State& state, size_t part, i16* block) GPC_LAMBDA {
    for (int i = 0; i < 64; i += kWords) store(block + i, I16{});
    ScanBits bits = state.bits;
    block[0] = i16(state.dc[part] += dc[part].difference(bits));
    ac[part].decode(bits, block);
    state.bits = bits;
  });
}

}  // namespace gpc
