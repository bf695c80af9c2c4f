// Reads the places of images off a manifest's lines, fast. dataset/manifest.py defines the format.
#pragma once

#include <string_view>

#include "common/support.hpp"

namespace gpc {

// It takes only lines that are plainly sound, and stops before any other.
struct ManifestScan {
  // Of one image. Texts end in a zero byte, and are counted from the bases.
  struct Place {
    i64 name, path;          // The path is -1 if it is the name with ".gpc".
    i64 offset, size, hash;  // The last is the first 60 bits of the SHA-256.
  };

  // With `checked`, each line ends in its CRC-32, which goes into `chain`.
  ManifestScan(std::string_view lines, bool checked, u32 chain, i64 name_base, i64 path_base);

  size_t used = 0, records = 0;
  u32 chain;
  std::string names, paths;
  std::vector<Place> places;
};

// For names that each end in a zero byte: those whose folder is not that of the one before.
std::vector<i64> folder_starts(std::string_view names);

}  // namespace gpc
