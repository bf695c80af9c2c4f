#include "codecs/coded.hpp"

#include "entropy/band_coder.hpp"
#include "resize/halve.hpp"
#include "wavelet/sharing.hpp"

namespace gpc {

Coded::Coded(const Models& models, int codec, const Picture& shape, ByteView payload, int reduce)
    : shape(shape), reduce(reduce) {
  Reader reader(payload);
  format =
      codec == kWaveletCodec
          ? fields.emplace<WaveletParameters>(WaveletParameters::read(reader, shape)).bands(models)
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

void Coded::entropy_decode(int threads) {
  if (bands || coefficients.data()) return;
  if (!format.model) {
    Frame frame = jpeg()->frame();
    Buffer<i16> read(frame.coefficient_count());
    jpeg()->read_coefficients(frame.place(read.data()));
    coefficients = std::move(read);
    return;
  }
  Bands read(jpeg() ? jpeg_layout(*format.model, jpeg()->frame(), format.units)
                    : format.layout(shape));
  decode_bands(Reader(segments).parts(read.segments()), read, skipped_levels(), threads);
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
  for (int c = 0; bands && c < frame.count; ++c)
    bands_to_blocks(*bands, 64 * c, frame.components[size_t(c)]);
  bands.reset();
  return frame;
}

void Coded::render(void* out, int threads) {
  entropy_decode(threads);
  const Picture wanted = result();
  const auto is_wanted = [&](const Picture& picture) {
    return picture.samples() == wanted.samples();
  };
  Picture made = shape.reduced(jpeg() ? std::min(reduce, 1) : skipped_levels());
  const Memory larger = is_wanted(made) ? Memory() : Memory(made.bytes());
  made.data = is_wanted(made) ? out : larger.data();
  if (const JpegFile* file = jpeg()) {
    const Frame frame = file->frame().place(coefficients.data());
    const JpegPicture source{frame, bands ? &*bands : nullptr, file->tables.data(), file->colour()};
    over_rows(made, threads, 1,
              [&](RowRange rows) { jpeg_inverse(source, reduce > 0, rows, made); });
  } else {
    const Transform transform = inverse();
    over_rows(made, threads, 1,
              [&](RowRange rows) { synthesise(*bands, transform, skipped_levels(), rows, made); });
  }
  bands.reset(), coefficients = {};
  while (!is_wanted(made)) {
    Picture half = made.reduced(1);
    halve(made, half.data = is_wanted(half) ? out : made.data);
    made = half;
  }
}

}  // namespace gpc
