// From quantised bands to the host's rANS symbols: prediction, contexts, tokens, and compaction.
//
// A warp takes one row of blocks. Those are numbered in coding order, so that a running sum of
// their counts gives each its place in the output.
#include "bands.cuh"
#include "shared/contexts.hpp"
#include "shared/symbols.hpp"

// The rows of one band that are in one segment.
struct Strip {
  int image, band, segment;
};

// A band as one segment sees it.
struct View {
  const Image& image;
  const Band& band;
  int begin, end;

  GPC_DEVICE View(const Image& image, int index, int segment)
      : image(image), band(image.bands[larger(index, 0)]), begin(0), end(0) {
    if (index < 0) return;
    const i64 rows = i64(image.rules[index].unit_rows) * image.segment_units;
    begin = int(smaller<i64>(segment * rows, band.height));
    end = int(smaller<i64>((segment + 1) * rows, band.height));
  }
  GPC_DEVICE int get(int y, int x) const {
    return y >= begin && y < end ? image.get(band, band.coded, y, x) : 0;
  }
  GPC_DEVICE int size(int y, int x) const {
    return smaller(abs(get(y, x)), magnitude_cap(image.wide));
  }
  GPC_DEVICE int sign(int y, int x) const { return sign_term(get(y, x)); }
};

class BlockRow {
 public:
  GPC_DEVICE BlockRow(const Image* images, const Strip& strip, int index)
      : image(images[strip.image]),
        rule(image.rules[strip.band]),
        own(image, strip.band, strip.segment),
        top(own.begin + index * kBlockHeight),
        bottom(smaller(top + kBlockHeight, own.end)),
        segment_(strip.segment) {}

  // Calls use(x) for this lane's column in each flagged block. It may be past the band's edge.
  template <class Use>
  GPC_DEVICE void for_flagged(Use use) const {
#pragma unroll 1
    for (int x = lane(); x - lane() < own.band.width; x += kBlockWidth) {
      if (image.places[own.band.block(own.band.coded, top, x)] >= 0) use(x);
    }
  }

  GPC_DEVICE u32 symbol(int y, int x, int value) const {
    const int* w = rule.weights[y > own.begin][x % 2];
    const auto nearby = [&](int up, int right) { return own.size(y - up, x + right); };
    int activity = activity_above(w, nearby);
    int sign_context = rule.sign_above[x % 2] * own.sign(y - 1, x);
    if (w[kAboveWide]) activity += activity_far_above(w, nearby);
    if (x % 2) {
      activity += w[kSides] * (own.size(y, x - 1) + own.size(y, x + 1));
      sign_context += rule.sign_sides * (own.sign(y, x - 1) + own.sign(y, x + 1));
    }
    const View parent(image, rule.parent, segment_);
    const auto coarse = [&](int up, int right) { return parent.size(y / 2 - up, x / 2 + right); };
    activity += w[kParent] * coarse(0, 0) + w[kParentCross] * cross_sum(coarse);
#pragma unroll 1
    for (int i = 0; i < kMaxReferences && rule.references[i] >= 0; ++i) {
      activity += w[kFirstReference + i] * View(image, rule.references[i], segment_).size(y, x);
    }
    const int token = int(token_of(u32(abs(value))));
    const int eighths = token ? negative_eighths(sign_context) : 0;
    return u32(make_symbol(half_octave(activity), token, eighths, int(value < 0)));
  }

  const Image& image;
  const BandRule& rule;
  const View own;
  const int top, bottom;

 private:
  static GPC_DEVICE int half_octave(int v) {
    return 2 * (31 - __clz(v)) + int(u32(v) << __clz(v) >> 30 & 1);
  }

  int segment_;
};

// Calls use(row of blocks, its number) if this warp has one.
template <class Use>
GPC_DEVICE void for_block_row(const int* firsts, int items, const Image* images,
                              const Strip* strips, Use use) {
  const int number = int(blockIdx.x) * kWarps + warp();
  if (number >= firsts[items]) return;
  const Share share = find_share(firsts, items, number);
  use(BlockRow(images, strips[share.item], share.index), number);
}

// Makes the coded form of each predicted band from its plain form. See native/entropy/bands.cpp.
GPC_KERNEL predict(const int* firsts, int items, const Image* images, const Strip* strips) {
  for_block_row(firsts, items, images, strips, [](const BlockRow& row, int) {
    const Band band = row.own.band;
    const int kind = row.rule.predictor;
    for (int x = lane(); kind != kNoPredictor && x - lane() < band.width; x += kBlockWidth) {
      const auto plain = [&](int y, int at) { return row.image.get(band, band.plain, y, at); };
      int errors[kBlockHeight] = {};
#pragma unroll
      for (int i = 0; i < kBlockHeight; ++i) {
        const int y = row.top + i;
        if (y >= row.bottom || x >= band.width) continue;
        const int a = plain(y, x - 1), b = plain(y - 1, x), c = plain(y - 1, x - 1);
        const int guess = y == row.own.begin ? a : x == 0 ? b : prediction(kind, a, b, c);
        errors[i] = row.image.wide ? plain(y, x) - guess : i16(plain(y, x) - guess);
      }
      row.image.put(band.block(band.coded, row.top, x), errors);
    }
  });
}

// For each row of blocks, how many symbols it has and how many of them are large. Sets `flags`,
// which has a byte for each of `places`.
GPC_KERNEL count_symbols(const int* firsts, int items, const Image* images, const Strip* strips,
                         const int* places, u8* flags, i64* counts) {
  for_block_row(firsts, items, images, strips, [&](const BlockRow& row, int number) {
    const Band band = row.own.band;
    const int* own_places = row.image.places + band.block(band.coded, row.top, 0);
    for (int i = lane(); i < band.block_columns(); i += 32)
      flags[own_places - places + i] = own_places[i] >= 0;
    int symbols = 0, large = 0;
    row.for_flagged([&](int x) {
#pragma unroll 1
      for (int y = row.top; y < row.bottom && x < band.width; ++y)
        ++symbols, large += abs(row.own.get(y, x)) >= kDirectTokens;
    });
    symbols = warp_sum(symbols), large = warp_sum(large);
    if (lane() < 2) counts[2 * i64(number) + lane()] = lane() ? large : symbols;
  });
}

// `starts` holds the running sums of the counts. A row gives its even columns, then its odd ones.
GPC_KERNEL emit_symbols(const int* firsts, int items, const Image* images, const Strip* strips,
                        const i64* starts, u16* symbols) {
  for_block_row(firsts, items, images, strips, [&](const BlockRow& row, int number) {
    const i64* start = starts + 2 * i64(number);
    const int columns = int(start[2] - start[0]) / (row.bottom - row.top);
    int next = lane() % 2 * ((columns + 1) / 2) + lane() / 2;
    row.for_flagged([&](int x) {
#pragma unroll 1
      for (int y = row.top; y < row.bottom && x < row.own.band.width; ++y)
        symbols[start[0] + (y - row.top) * columns + next] =
            u16(row.symbol(y, x, row.own.get(y, x)));
      next += kBlockWidth / 2;
    });
  });
}

// The large magnitudes, in the order of their symbols.
GPC_KERNEL emit_large(const int* firsts, int items, const Image* images, const Strip* strips,
                      const i64* starts, u32* large) {
  for_block_row(firsts, items, images, strips, [&](const BlockRow& row, int number) {
    i64 next = starts[2 * i64(number) + 1];
    if (next == starts[2 * i64(number) + 3]) return;
#pragma unroll 1
    for (int pass = 2 * row.top; pass < 2 * row.bottom; ++pass) {
      row.for_flagged([&](int x) {
        const int size = x % 2 == pass % 2 ? abs(row.own.get(pass / 2, x)) : 0;
        const u32 set = __ballot_sync(kWholeWarp, size >= kDirectTokens);
        if (set >> lane() & 1) large[next + __popc(set & ((1u << lane()) - 1))] = u32(size);
        next += __popc(set);
      });
    }
  });
}

// What each row of blocks costs under the built-in tables.
GPC_KERNEL symbol_costs(const int* firsts, int items, const Image* images, const Strip* strips,
                        i64* costs) {
  for_block_row(firsts, items, images, strips, [&](const BlockRow& row, int number) {
    i64 cost = 0;
    row.for_flagged([&](int x) {
#pragma unroll 1
      for (int y = row.top; y < row.bottom && x < row.own.band.width; ++y)
        cost += row.image.costs[row.symbol(y, x, row.own.get(y, x)) >> 4];
    });
    cost = warp_sum(cost);
    if (lane() == 0) costs[number] = cost;
  });
}
