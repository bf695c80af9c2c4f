#include "codecs/coded.hpp"

#include "entropy/band_coder.hpp"
#include "resize/halve.hpp"
#include "wavelet/sharing.hpp"

namespace gpc {

Coded::Coded(const Models& models, int version, int codec, const Picture& shape, ByteView payload,
             int reduce)
    : shape(shape), reduce(reduce) {
  Reader reader(payload);
  format =
      codec == kWaveletCodec
          ? fields.emplace<WaveletParameters>(WaveletParameters::read(reader, shape, version))
                .bands(models)
          : fields.emplace<LosslessMethod>(LosslessMethod::read(reader, shape.type)).bands(models);
  segments = reader.take(reader.remaining());
}

Coded::Coded(JpegFile file, int reduce)
    : shape{nullptr, int(file.height), int(file.width), std::min(int(file.sampling.size()), 3),
            SampleType::kU8},
      reduce(reduce),
      fields(std::move(file)) {
  require(jpeg()->is_dct(), "the JPEG has no coefficients");
}

Coded::Coded(const Models& models, JpegFile skeleton, ByteView rest, int reduce)
    : Coded(std::move(skeleton), reduce) {
  jpeg()->check_complete();
  Reader reader(rest);
  format = {&models.jpeg, 0, kNoPredictor, read_units(reader), false};
  segments = reader.take(reader.remaining());
}

Region Coded::region_at(int level) const {
  const Picture all = shape.reduced(level);
  if (!region) return all.whole();
  const auto grown = [&](RowRange own, int side) {
    const auto edge = [&](i64 at) { return int(std::min<i64>(at << (reduce - level), side)); };
    return RowRange{edge(own.begin), edge(own.end)};
  };
  return {grown(region->rows, all.height), grown(region->columns, all.width)};
}

// Lifting reaches under six rows of a band beyond a region, and the estimate of a zero one more.
// A JPEG's smoothing reaches into the next row of blocks.
std::vector<RowRange> Coded::needed_rows(const Layout& layout) const {
  const RowRange rows = region_at(0).rows;
  std::vector<RowRange> needed;
  if (rows.end - rows.begin == shape.height) return needed;
  const i64 unit = jpeg() ? 32 * jpeg()->frame().most_down : kUnitRows, margin = jpeg() ? 1
                                                                                 : format.levels
                                                                                     ? 7
                                                                                     : 0;
  for (const Band& band : layout.bands) {
    const i64 own = band.rule.unit_rows;
    needed.push_back(
        {int(rows.begin * own / unit - margin), int(ceil_div(rows.end * own, unit) + margin)});
  }
  return needed;
}

void Coded::entropy_decode(int threads) {
  if (bands || coefficients.data()) return;
  if (!format.model) {
    Frame frame = jpeg()->frame();
    Buffer<i16> read(frame.coefficient_count());
    jpeg()->read_coefficients(frame.place(read.data()).top_for(region_at(0).rows.end));
    coefficients = std::move(read);
    return;
  }
  Bands read(jpeg() ? jpeg_layout(*format.model, jpeg()->frame(), format.units)
                    : format.layout(shape));
  decode_bands(Reader(segments).parts(read.segments()), read, skipped_levels(), threads,
               needed_rows(*read.layout()));
  bands = std::move(read);
}

Transform Coded::inverse() const {
  const auto* wavelet = std::get_if<WaveletParameters>(&fields);
  return wavelet ? wavelet->inverse(skipped_levels())
                 : std::get<LosslessMethod>(fields).transform(shape.channels);
}

Frame Coded::blocks() {
  Frame frame = jpeg()->frame();
  if (bands) coefficients = Buffer<i16>(frame.coefficient_count());
  frame.place(coefficients.data());
  const RowRange rows = region_at(0).rows;
  const int unit = 8 * frame.most_down, top = std::max(rows.begin / unit - 1, 0),
            bottom = frame.top_for(rows.end).mcu_rows;
  for (int c = 0; bands && c < frame.count; ++c) {
    const Component& part = frame.components[size_t(c)];
    bands_to_blocks(*bands, 64 * c, part, {top * part.down, bottom * part.down});
  }
  bands.reset();
  return frame;
}

// Of a JPEG, `part` must be columns that Frame::columns_for gives.
void Coded::transform(Region part, const Picture& out, int threads) {
  entropy_decode(threads);
  const auto shifted = [&](RowRange rows) {
    return RowRange{part.rows.begin + rows.begin, part.rows.begin + rows.end};
  };
  if (const JpegFile* file = jpeg()) {
    const Frame frame = file->frame().place(coefficients.data()).columns_for(region_at(0).columns);
    const JpegPicture source{frame, bands ? &*bands : nullptr, file->tables.data(), file->colour()};
    over_rows(out, threads, 1, [&](RowRange rows) {
      jpeg_inverse(source, reduce > 0, shifted(rows), out.strip(rows));
    });
  } else {
    const Transform own = inverse();
    over_rows(out, threads, 1, [&](RowRange rows) {
      synthesise(*bands, own, skipped_levels(), shape.reduced(skipped_levels()),
                 {shifted(rows), part.columns}, out.strip(rows));
    });
  }
  bands.reset(), coefficients = {};
}

void Coded::resize_blocks(int height, int width, std::pair<int, int> luma_sampling, bool flip,
                          std::span<const BlockTarget> targets, int threads) {
  entropy_decode(threads);
  const Frame frame = blocks();
  const Region own = region_at(0);
  for (size_t c = 0; c < size_t(frame.count); ++c) {
    const Component& part = frame.components[c];
    const auto stretch = [&](RowRange range, int factor, int most, int size, int subsampling) {
      return Stretch{double(range.begin) * factor / most,
                     double(range.end - range.begin) * factor / most,
                     c ? ceil_div(size, subsampling) : size};
    };
    gpc::resize_blocks(
        part, &jpeg()->tables[64 * c],
        stretch(own.rows, part.down, frame.most_down, height, luma_sampling.second),
        stretch(own.columns, part.across, frame.most_across, width, luma_sampling.first), flip,
        targets[c]);
  }
  coefficients = {};
}

void Coded::render(void* out, int threads) {
  region.reset();
  const Picture wanted = result();
  const auto is_wanted = [&](const Picture& picture) {
    return picture.samples() == wanted.samples();
  };
  Picture made = shape.reduced(transform_reduce());
  const Memory larger = is_wanted(made) ? Memory() : Memory(made.bytes());
  made.data = is_wanted(made) ? out : larger.data();
  transform(made.whole(), made, threads);
  while (!is_wanted(made)) {
    Picture half = made.reduced(1);
    halve(made, half.data = is_wanted(half) ? out : made.data);
    made = half;
  }
}

void Coded::render(const Target& target, int threads) {
  const int level = transform_reduce();
  const Region wanted = region_at(level);
  Region part = wanted;
  if (jpeg()) {
    const Frame frame = jpeg()->frame().columns_for(region_at(0).columns);
    const int left = frame.first_mcu_column * 8 * frame.most_across >> level;
    part.columns = {left, left + reduced_size(frame.width, level)};
  }
  Picture made{nullptr, part.height(), part.width(), shape.channels, shape.type};
  const Memory memory(made.bytes() + kResamplePadding);
  made.data = memory.data();
  transform(part, made, threads);
  const int left = wanted.columns.begin - part.columns.begin;
  Strided cut = strided(made, {{0, made.height}, {left, left + wanted.width()}});
  if (reduce > level) {
    made.width = cut.width;
    for (int y = 0; y < cut.height; ++y)
      std::memmove(made.strip({y, y}).data, cut.at(y), size_t(cut.width * cut.across));
    for (int more = reduce - level; more--;) {
      halve(made, made.data);
      made.height = reduced_size(made.height, 1), made.width = reduced_size(made.width, 1);
    }
    cut = strided(made, made.whole());
  }
  resample(cut, true, target);
}

}  // namespace gpc
