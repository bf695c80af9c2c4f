// A thread's look-up tables for rANS.
#pragma once

#include "entropy/tokens.hpp"

namespace gpc {

// Look-up tables are rebuilt only for contexts whose frequencies differ from the thread's last.
template <int Entries, void Build(const Frequencies&, u32*)>
const u32* cached_lookup(const Tables& tables) {
  struct Cache {
    alignas(64) u32 entries[kContexts * Entries];
    Tables tables;
  };
  thread_local const auto cache = std::make_unique<Cache>();
  for (int context = 0; context < kContexts; ++context) {
    if (cache->tables[context] == tables[context]) continue;
    cache->tables[context] = tables[context];
    Build(tables[context], cache->entries + context * Entries);
  }
  return cache->entries;
}

}  // namespace gpc
