#include "codecs/decoder.hpp"

#include "common/threads.hpp"

namespace gpc {
namespace {

bool is_within(double height, double width, double channels, double max_pixels) {
  return height * width * std::max(channels / 4, 1.0) <= max_pixels;
}

// Calls work(i, threads for it) for each file.
template <class Work>
void for_files(std::span<Coded* const> files, int threads, Work work) {
  size_t total = 0;
  for (const Coded* file : files) total += file->shape.samples();
  parallel_for(files.size(), threads, [&](size_t i) {
    try {
      work(i, share_of(threads, files[i]->shape.samples(), total));
    } catch (const CodecError& error) {
      throw BatchError(error, i);
    }
  });
}

}  // namespace

bool CodedFile::matches(const JpegFile& file) const {
  return file.is_dct() && header_.type == int(SampleType::kU8) && file.height == header_.height &&
         file.width == header_.width && file.channels() == header_.channels;
}

void CodedFile::open(const Models& models, ByteView data, double max_pixels, int reduce) try {
  if (is_jpeg(data)) {
    JpegFile file(data);
    flat = file.channels() == 0;
    if (file.is_ours() && !file.is_excessive() &&
        is_within(double(file.height), double(file.width), 1, max_pixels))
      coded.emplace(std::move(file), reduce);
    return;
  }
  const Container file(data);
  const auto [version, type, height, width, channels] = header_ = file.header;
  flat = channels == 0;
  if (version < 1 || version > kLastVersion || type > int(SampleType::kF32) ||
      channels > kMostChannels || !is_within(height, width, channels, max_pixels))
    return;
  const auto has = [&](Chunk chunk) { return file.present >> chunk & 1; };
  if (file.codec == kWaveletCodec || file.codec == kLosslessCodec) {
    const bool is_mapped = file.codec == kLosslessCodec &&
                           (type == int(SampleType::kF32) || Reader(file.payload).byte() & kMapped);
    if (is_mapped || has(kAlpha) || has(kPalette) || has(kFrames) ||
        (has(kBilevel) && has(kHasAlpha)))
      return;
    coded.emplace(models, file.codec,
                  Picture{nullptr, height, width, std::max(channels, 1), SampleType(type)},
                  file.payload, reduce);
  } else if (file.codec == kStoredCodec && !file.present && is_jpeg(file.payload)) {
    JpegFile source(file.payload);
    if (source.is_ours() && matches(source)) coded.emplace(std::move(source), reduce);
  } else if (file.codec == kRepackCodec && !file.present && version == 1) {
    Reader reader(file.payload);
    if (reader.byte() >> 1) return;
    inflated_size = reader.varint(), deflated = reader.sized(),
    rest_ = reader.take(reader.remaining());
  }
} catch (const CodecError&) {
}

void CodedFile::open_repacked(const Models& models, Bytes skeleton, int reduce) try {
  JpegFile file(skeleton_ = std::move(skeleton));
  if (matches(file)) coded.emplace(models, std::move(file), rest_, reduce);
} catch (const CodecError&) {
}

void entropy_decode_all(std::span<Coded* const> files, int threads) {
  for_files(files, threads, [&](size_t i, int own) { files[i]->entropy_decode(own); });
}

void decode_all(std::span<Coded* const> files, std::span<void* const> outs, int threads) {
  for_files(files, threads, [&](size_t i, int own) { files[i]->render(outs[i], own); });
}

}  // namespace gpc
