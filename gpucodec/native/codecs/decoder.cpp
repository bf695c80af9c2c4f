#include "codecs/decoder.hpp"

#include <mutex>

#include "common/threads.hpp"
#include "stack/coder.hpp"
#include "stack/wavelet.hpp"

namespace gpc {
namespace {

bool is_within(double height, double width, double channels, double max_pixels) {
  return height * width * std::max(channels / 4, 1.0) <= max_pixels;
}

// The layout of a file that could be a layer of a stack.
SharedLayout stackable_layout(const Coded& file) {
  if (file.jpeg() || file.bands || file.reduce || !Stack::suits(file.shape)) return {};
  SharedLayout layout = file.format.layout(file.shape);
  return Stack::suits(*layout, file.arithmetic()) ? layout : nullptr;
}

// `outs` has a place for each of the group. Returns the set of files that it leaves to be decoded
// alone.
u32 decode_stacked(std::span<Coded* const> files, std::span<void* const> outs,
                   std::span<const size_t> group, SharedLayout layout) {
  std::vector<ByteView> segments;
  std::vector<Transform> inverses;
  std::vector<Layer> layers;
  inverses.reserve(group.size());
  for (const size_t i : group) {
    segments.push_back(files[i]->segments);
    layers.push_back({files[i]->shape, &inverses.emplace_back(files[i]->inverse())});
    layers.back().picture.data = outs[layers.size() - 1];
  }
  Stack stack(std::move(layout), group.size());
  const u32 damaged = decode_stack(segments, stack);
  synthesise_stack(stack, layers);
  return damaged | overflowing_layers(stack, inverses[0].arithmetic);
}

// Keeps the error of the earliest file.
class EarliestError {
 public:
  template <class Work>
  void attempt(size_t index, Work work) try {
    work();
  } catch (const CodecError& error) {
    const std::lock_guard lock(mutex_);
    if (!error_ || index < error_->index) error_.emplace(error, index);
  }
  void raise() const {
    if (error_) throw *error_;
  }

 private:
  std::mutex mutex_;
  std::optional<BatchError> error_;
};

size_t total_samples(std::span<Coded* const> files) {
  size_t total = 0;
  for (const Coded* file : files) total += file->shape.samples();
  return total;
}

// Calls stacked(group, its layout), which returns the set of those that it leaves, and then
// single(file, threads for it).
template <class Stacked, class Single>
void in_groups(std::span<Coded* const> files, int threads, Stacked stacked, Single single) {
  std::vector<SharedLayout> layouts(files.size());
  if (files.size() >= Stack::kLeastLayers)
    std::ranges::transform(files, layouts.begin(),
                           [](Coded* file) { return stackable_layout(*file); });
  const auto groups = stackable_groups(
      files.size(), Stack::group_size(files.size(), threads, 1),
      [&](size_t i) { return bool(layouts[i]); },
      [&](size_t i, size_t j) { return layouts[i] == layouts[j]; });
  const size_t total = total_samples(files);
  EarliestError errors;
  parallel_for(groups.size(), threads, [&](size_t g) {
    const std::vector<size_t>& group = groups[g];
    const u32 alone = group.size() > 1 ? stacked(group, layouts[group[0]]) : 1;
    for (size_t k = 0; k < group.size(); ++k) {
      const size_t i = group[k];
      if (alone >> k & 1)
        errors.attempt(i, [&] { single(i, share_of(threads, files[i]->shape.samples(), total)); });
    }
  });
  errors.raise();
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
    has_alpha = has(kHasAlpha);
    coded.emplace(models, version, file.codec,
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

void for_files(std::span<Coded* const> files, int threads,
               const std::function<void(size_t, int)>& work) {
  const size_t total = total_samples(files);
  EarliestError errors;
  parallel_for(files.size(), threads, [&](size_t i) {
    errors.attempt(i, [&] { work(i, share_of(threads, files[i]->shape.samples(), total)); });
  });
  errors.raise();
}

void entropy_decode_all(std::span<Coded* const> files, int threads) {
  for_files(files, threads, [&](size_t i, int own) { files[i]->entropy_decode(own); });
}

void decode_all(std::span<Coded* const> files, std::span<void* const> outs, int threads) {
  const auto stacked = [&](std::span<const size_t> group, SharedLayout layout) {
    std::vector<void*> own;
    for (const size_t i : group) own.push_back(outs[i]);
    return decode_stacked(files, own, group, std::move(layout));
  };
  in_groups(files, threads, stacked, [&](size_t i, int own) { files[i]->render(outs[i], own); });
}

void decode_all(std::span<Coded* const> files, std::span<const Target> targets, int threads) {
  const auto stacked = [&](std::span<const size_t> group, SharedLayout layout) {
    Picture whole = files[group[0]]->shape;
    const Buffer<u8> samples(group.size() * whole.bytes() + kResamplePadding);
    std::vector<void*> outs;
    for (size_t k = 0; k < group.size(); ++k) outs.push_back(&samples[k * whole.bytes()]);
    const u32 alone = decode_stacked(files, outs, group, std::move(layout));
    for (size_t k = 0; k < group.size(); ++k) {
      whole.data = outs[k];
      resample(strided(whole, files[group[k]]->region.value_or(whole.whole())), true,
               targets[group[k]]);
    }
    return alone;
  };
  in_groups(files, threads, stacked, [&](size_t i, int own) { files[i]->render(targets[i], own); });
}

}  // namespace gpc
