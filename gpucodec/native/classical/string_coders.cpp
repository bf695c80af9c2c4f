// Coders that take whole strings of symbols at once: LZW, and runs of zeros.
#include "classical/coders.hpp"
#include "common/bits.hpp"

namespace gpc {
namespace {

// The dictionary's size as each code is written. A code is as wide as that size needs.
class Growth {
 public:
  Growth(u32 alphabet, int bits) : alphabet_(alphabet), full_(1u << (bits & 31)), size_(alphabet) {
    if (bits < 1 || bits > 24 || alphabet == 0 || alphabet >= full_)
      throw Corrupt("the LZW code width is illegal");
  }
  u32 size() const { return size_; }
  int width() const { return int(std::bit_width((size_ - 1) | 1)); }
  // Returns false if, instead of growing, the dictionary starts afresh.
  bool grow() {
    size_ = size_ == full_ ? alphabet_ : size_ + 1;
    return size_ != alphabet_;
  }

 private:
  u32 alphabet_, full_, size_;
};

void put_number(BitWriter& out, u64 number) {
  const int size = int(std::bit_width(number + 1));
  if (size <= 28) return out.put(number + 1, 2 * size - 1);
  out.put(0, size - 1), out.put(number + 1, size);
}

u64 get_number(BitReader& in) {
  const int zeros = std::countl_zero(in.window());
  if (zeros > 48) throw Corrupt("a run or a value is too long");
  in.skip(zeros);
  const u64 number = in.window() >> (63 - zeros);
  in.skip(zeros + 1);
  return number - 1;
}

u32 magnitude(i32 value) { return value < 0 ? -u32(value) : u32(value); }

}  // namespace

std::vector<u32> lzw_codes(Ranks symbols, u32 alphabet, int bits) {
  Growth growth(alphabet, bits);
  std::vector<u32> codes;
  if (symbols.empty()) return codes;
  // An open hash table, at most a quarter full, of (string, next symbol) beside the longer string.
  struct Entry {
    u32 string, symbol, code;
  };
  const int index_bits = std::min(bits, int(std::bit_width(symbols.size()))) + 2;
  std::vector<Entry> table(size_t{1} << index_bits);
  u32 string = symbols[0];
  for (const u32 symbol : symbols.subspan(1)) {
    size_t at = (u64(string) << 24 | symbol) * 0x9e3779b97f4a7c15 >> (64 - index_bits);
    while (table[at].code && (table[at].string != string || table[at].symbol != symbol))
      at = (at + 1) & (table.size() - 1);
    if (table[at].code) {
      string = table[at].code;
      continue;
    }
    codes.push_back(string);
    table[at] = {string, symbol, growth.size()};
    if (!growth.grow()) std::ranges::fill(table, Entry{});
    string = symbol;
  }
  codes.push_back(string);
  return codes;
}

Bytes lzw_encode(Ranks symbols, u32 alphabet, int bits) {
  Growth growth(alphabet, bits);
  BitWriter out;
  for (const u32 code : lzw_codes(symbols, alphabet, bits))
    out.put(code, growth.width()), growth.grow();
  return out.take();
}

// Entry n is the nth string that was output, and the symbol after it. Copying forwards from the
// output also serves a code that arrives before that symbol is known.
void lzw_decode(ByteView data, u32 alphabet, int bits, std::span<u32> out) {
  Growth growth(alphabet, bits);
  BitReader in(data);
  std::vector<size_t> starts;
  for (size_t at = 0; at < out.size();) {
    const u32 code = in.get(growth.width());
    if (code >= growth.size() || in.overrun())
      throw Corrupt("an LZW code is not in the dictionary");
    starts.push_back(at);
    if (code < alphabet) {
      out[at++] = code;
    } else {
      const size_t begin = starts[code - alphabet], end = starts[code - alphabet + 1] + 1;
      if (end - begin > out.size() - at) throw Corrupt("an LZW string runs past the end");
      for (size_t from = begin; from < end;) out[at++] = out[from++];
    }
    if (!growth.grow()) starts.clear();
  }
  in.expect_end();
}

Bytes runs_encode(Values values) {
  BitWriter out;
  u64 zeros = 0;
  for (const i32 value : values) {
    if (value == 0) {
      ++zeros;
      continue;
    }
    put_number(out, std::exchange(zeros, 0));
    put_number(out, magnitude(value) - 1);
    out.put(value < 0, 1);
  }
  if (zeros) put_number(out, zeros);
  return out.take();
}

void runs_decode(ByteView data, std::span<i32> out) {
  std::ranges::fill(out, 0);
  BitReader in(data);
  for (size_t at = 0; at < out.size();) {
    at += get_number(in);
    if (at > out.size()) throw Corrupt("a run of zeros goes past the end");
    if (at == out.size()) break;
    const u32 size = u32(get_number(in) + 1);
    out[at++] = i32(in.get(1) ? -size : size);
  }
  in.expect_end();
}

std::vector<i32> split_triplets(Values values, size_t block, Bytes& bits) {
  std::vector<i32> marks;
  BitWriter out;
  for (size_t start = 0; start < values.size(); start += block) {
    i32 zeros = 0;
    for (const i32 value : values.subspan(start, std::min(block, values.size() - start))) {
      if (value == 0) {
        ++zeros;
        continue;
      }
      const int size = int(std::bit_width(magnitude(value)));
      marks.push_back(std::exchange(zeros, 0) * 64 + size);
      out.put(u64(i64(value) - (value < 0)) & ((u64{1} << size) - 1), size);
    }
    if (zeros) marks.push_back(0);
  }
  bits = out.take();
  return marks;
}

void join_triplets(Values marks, ByteView bits, size_t block, std::span<i32> out) {
  std::ranges::fill(out, 0);
  BitReader in(bits);
  size_t at = 0, end = 0;
  for (const i32 mark : marks) {
    if (at == end) end = std::min(at + block, out.size());
    const int size = mark & 63;
    at += u32(mark) >> 6;
    if (at >= end || size > 32 || (mark && !size))
      throw Corrupt("a triplet does not fit its block");
    const u32 raw = in.get(size);
    if (mark) out[at] = i32(raw >> (size - 1) ? raw : raw + 1 - (u64{1} << size));
    at = mark ? at + 1 : end;
  }
  if (at != out.size()) throw Corrupt("the triplets end early");
  in.expect_end();
}

}  // namespace gpc
