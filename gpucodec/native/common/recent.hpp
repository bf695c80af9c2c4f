// What was lately made, for a thread to use again.
#pragma once

#include <array>
#include <memory>

#include "common/support.hpp"

namespace gpc {

// Keys are runs of `Part`. Declare it thread_local: it has no lock.
template <class Part, class Value, size_t Count>
class Recent {
 public:
  // The value for `key`: one that is held, or else make(), in place of the least recently used.
  template <class Make>
  std::shared_ptr<const Value> find(std::span<const Part> key, Make make) {
    auto found = std::ranges::find_if(entries_, [&](const Entry& e) {
      return e.value && std::equal(e.key.data(), e.key.data() + e.key.size(), key.data(),
                                   key.data() + key.size());
    });
    if (found == entries_.end()) *--found = Entry{{key.begin(), key.end()}, make()};
    std::rotate(entries_.begin(), found, found + 1);
    return entries_[0].value;
  }

 private:
  struct Entry {
    std::vector<Part> key;
    std::shared_ptr<const Value> value;
  };
  std::array<Entry, Count> entries_;
};

}  // namespace gpc
