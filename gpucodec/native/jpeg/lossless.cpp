// Lossless JPEG scans: Huffman-coded prediction errors, modulo 2^16.
#include "classical/predictors.hpp"
#include "jpeg/reader.hpp"
#include "jpeg/writer.hpp"

namespace gpc {
namespace {

// Calls visit(part, sample, prediction) in coding order. Restart intervals are whole rows.
template <class Restart, class Visit>
GPC_INLINE void for_predictions(const Picture& picture, const Scan& scan, int precision,
                                Restart restart, Visit visit) {
  if (scan.restart % picture.width)
    throw Corrupt("a lossless JPEG restarts in the middle of a row");
  const int interval = scan.restart ? scan.restart / picture.width : picture.height;
  const int predictor = scan.start, start = 1 << (precision - scan.low - 1),
            step = picture.channels;
  for (int y = 0; y < picture.height; ++y) {
    if (y > 0 && y % interval == 0) restart();
    u16* row = picture.row<u16>(y);
    const u16* above = y % interval ? picture.row<u16>(y - 1) : nullptr;
    for (int x = 0; x < picture.width; ++x) {
      for (size_t part = 0; part < scan.parts.size(); ++part) {
        const int i = x * step + scan.parts[part].component;
        visit(part, row[i],
              predict_at(predictor, row + i, above ? above + i : nullptr, x == 0, step, start));
      }
    }
  }
}

template <class Out>
void code_scan(const Picture& picture, const Scan& scan, int precision, Out& out) {
  for_predictions(
      picture, scan, precision, [&] { out.restart(); },
      [&](size_t part, u16 sample, i32 prediction) GPC_LAMBDA {
        auto sink = out.open();
        sink.difference(out.dc(part), i16(sample - prediction));
        out.close(sink);
      });
}

}  // namespace

void decode_lossless_scan(ByteView data, bool last, const Scan& scan, int precision,
                          const Picture& picture) {
  Intervals intervals(data, last);
  const PartTables<HuffmanDecoder> tables(scan, &ScanPart::dc);
  ScanBits bits = intervals.next();
  for_predictions(
      picture, scan, precision, [&]() GPC_LAMBDA { bits = intervals.next(); },
      [&](size_t part, u16& sample, i32 prediction) GPC_LAMBDA {
        sample = u16(prediction + tables[part].difference(bits));
        bits.check();
      });
}

void encode_lossless_scan(const Picture& picture, const Scan& scan, int precision, Bytes& out) {
  ScanWriter writer(scan, true, out);
  code_scan(picture, scan, precision, writer);
  writer.finish();
}

SymbolCounts count_lossless_scan(const Picture& picture, const Scan& scan, int precision) {
  ScanCounter counter;
  code_scan(picture, scan, precision, counter);
  return counter.counts;
}

}  // namespace gpc
