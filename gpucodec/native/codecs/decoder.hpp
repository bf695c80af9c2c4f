// Opens and decodes the files of a batch.
#pragma once

#include <functional>

#include "codecs/coded.hpp"

namespace gpc {

// A whole .gpc file or JPEG, if native code can give its picture unaided.
class CodedFile {
 public:
  // Leaves `coded` empty for any other file, and for one that is damaged or over `max_pixels`:
  // whoever opens it next says why.
  void open(const Models& models, ByteView data, double max_pixels, int reduce);

  // A repacked file is opened in two steps. After the first, this is its deflated skeleton.
  ByteView deflated;
  u64 inflated_size = 0;
  void open_repacked(const Models& models, Bytes skeleton, int reduce);

  std::optional<Coded> coded;
  bool flat = false;  // The picture has no channel axis.
  bool has_alpha = false;

 private:
  bool matches(const JpegFile& file) const;

  Header header_{};
  ByteView rest_;
  Bytes skeleton_;
};

// The fault of one file of a batch.
struct BatchError : CodecError {
  BatchError(const CodecError& error, size_t index) : CodecError(error), index(index) {}
  size_t index;
};

// These throw the BatchError of the earliest file that has one.
void for_files(std::span<Coded* const> files, int threads,
               const std::function<void(size_t, int)>& work);  // Also given its threads.
void entropy_decode_all(std::span<Coded* const> files, int threads);
void decode_all(std::span<Coded* const> files, std::span<void* const> outs, int threads);
// Each file's region.
void decode_all(std::span<Coded* const> files, std::span<const Target> targets, int threads);

}  // namespace gpc
