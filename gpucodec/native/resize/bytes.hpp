// The two passes of resizing on 8-bit samples, of up to four channels.
//
// Rows are contiguous, and kResamplePadding bytes after each may be read, or written in `out`.
#pragma once

#include "resize/resample.hpp"

namespace gpc {

void resize_byte_rows(const Strided& in, const Taps& taps, const Strided& out);
void resize_byte_columns(const Strided& in, const Taps& taps, const Strided& out);

}  // namespace gpc
