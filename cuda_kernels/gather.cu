// Copies many arrays, of any strides, into one buffer: each becomes contiguous.
#include "common.cuh"

constexpr int kElementsEach = 4096;  // For a thread block.

struct Copy {
  const u8* from;
  u8* to;
  i64 down, across, deep;  // Bytes between the source's rows, columns and channels.
  i64 count, width;        // Of elements in all, and of columns.
  int channels, element;   // An element has 1, 2, 4 or 8 bytes.
};

template <class T>
GPC_DEVICE void copy_part(const Copy& copy, i64 begin, i64 end) {
  for (i64 i = begin + thread(); i < end; i += kThreads) {
    i64 at = i * copy.across;
    if (copy.count > copy.width) {
      const i64 pixel = i / copy.channels;
      at = pixel / copy.width * copy.down + pixel % copy.width * copy.across +
           i % copy.channels * copy.deep;
    }
    reinterpret_cast<T*>(copy.to)[i] = *reinterpret_cast<const T*>(copy.from + at);
  }
}

GPC_KERNEL gather(const int* firsts, int items, const Copy* copies) {
  const Share share = find_share(firsts, items, blockIdx.x);
  const Copy copy = copies[share.item];
  const i64 begin = i64(share.index) * kElementsEach,
            end = smaller(begin + kElementsEach, copy.count);
  if (copy.element == 1) copy_part<u8>(copy, begin, end);
  if (copy.element == 2) copy_part<u16>(copy, begin, end);
  if (copy.element == 4) copy_part<u32>(copy, begin, end);
  if (copy.element == 8) copy_part<u64>(copy, begin, end);
}
