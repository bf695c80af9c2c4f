#include "codecs/lossless_format.hpp"

namespace gpc {

constexpr int kDecorrelated = 4;

LosslessMethod LosslessMethod::read(Reader<>& reader, SampleType type) {
  const int flags = reader.byte();
  if (flags >> 4) throw Unsupported(text("lossless flags 0x%02x are unknown", flags & ~15));
  if (flags & kMapped) reader.sized();
  LosslessMethod method{flags & 3, {}, 0, 255, 0};
  if (flags & kDecorrelated) {
    const ByteView weights = reader.take(2);
    method.colour = {std::int8_t(weights[0]), std::int8_t(weights[1])};
  }
  for (int* limit : {&method.low, &method.high}) {
    if (type == SampleType::kU16) *limit = reader.number<u16>();
    if (type == SampleType::kI16) *limit = reader.number<i16>();
  }
  if (method.low > method.high) throw illegal_range(method.low, method.high);
  method.units = read_units(reader);
  return method;
}

Bytes LosslessMethod::pack(SampleType type, ByteView table) const {
  Bytes out{u8(predictor | kDecorrelated * colour.has_value() | kMapped * !table.empty())};
  if (!table.empty()) put_sized(out, table);
  if (colour) out.insert(out.end(), {u8(colour->first), u8(colour->second)});
  if (type != SampleType::kU8) put_number(out, u16(low)), put_number(out, u16(high));
  put_varint(out, u64(units));
  return out;
}

BandFormat LosslessMethod::bands(const Models& models) const {
  // Nine bits leave room to spare. Deeper images need the wider range of contexts.
  return {predictor ? &models.predicted : &models.reversible, levels(),
          predictor ? predictor : kMedian, units, high - low >= 512};
}

Transform LosslessMethod::transform(int channels) const {
  std::vector<float> matrices(size_t(round_up(channels, kGroup) * kGroup));
  for (size_t at = 0; colour && at < matrices.size(); at += kGroup * kGroup)
    matrices[at] = 1, matrices[at + 1] = float(colour->first),
    matrices[at + 2] = float(colour->second);
  return {levels(),
          Arithmetic::kReversible,
          float((low + high + 1) >> 1),
          float(low),
          float(high),
          std::move(matrices),
          std::vector<float>(size_t(channels * (3 * levels() + 1)), 1),
          {}};
}

}  // namespace gpc
