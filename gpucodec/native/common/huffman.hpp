// The lengths of Huffman codes.
#pragma once

#include "common/support.hpp"

namespace gpc {

// 0 for a symbol that never occurs, and 1 for one that is alone. Codes over `limit`, unless that is
// 0, are shortened as in Annex K.3 of the JPEG standard. Among equal counts, a later symbol never
// has the shorter code.
std::vector<i64> huffman_lengths(std::span<const double> counts, size_t limit);

}  // namespace gpc
