#include "common/huffman.hpp"

#include <cmath>
#include <queue>

namespace gpc {

std::vector<i64> huffman_lengths(std::span<const double> counts, size_t limit) {
  std::vector<size_t> used;
  for (size_t i = 0; i < counts.size(); ++i) {
    require(std::isfinite(counts[i]), "counts must be finite");
    if (counts[i] != 0) used.push_back(i);
  }
  std::vector<i64> lengths(counts.size());
  if (used.empty()) return lengths;
  require(limit == 0 || limit > 62 || used.size() <= size_t{1} << limit, "too many symbols");
  std::ranges::stable_sort(used, [&](size_t a, size_t b) { return counts[a] > counts[b]; });

  using Node = std::pair<double, size_t>;
  std::priority_queue<Node, std::vector<Node>, std::greater<>> lightest;
  for (size_t leaf = 0; leaf < used.size(); ++leaf) lightest.emplace(counts[used[leaf]], leaf);
  std::vector<size_t> parents(2 * used.size() - 1), depths(parents.size());
  for (size_t node = used.size(); node < parents.size(); ++node) {
    double weight = 0;
    for (int child = 0; child < 2; ++child, lightest.pop())
      weight += lightest.top().first, parents[lightest.top().second] = node;
    lightest.emplace(weight, node);
  }
  for (size_t node = parents.size() - 1; node--;) depths[node] = depths[parents[node]] + 1;

  std::vector<size_t> tally(used.size() + 1);
  for (size_t leaf = 0; leaf < used.size(); ++leaf) ++tally[std::max<size_t>(depths[leaf], 1)];
  for (size_t depth = tally.size() - 1; limit && depth > limit; --depth) {
    while (tally[depth]) {  // One of a pair takes its parent's place; the other pairs with a leaf.
      size_t shorter = depth - 2;
      while (!tally[shorter]) --shorter;
      tally[depth] -= 2, ++tally[depth - 1];
      --tally[shorter], tally[shorter + 1] += 2;
    }
  }
  size_t length = 0;
  for (const size_t symbol : used) {
    while (!tally[length]) ++length;
    --tally[length], lengths[symbol] = i64(length);
  }
  return lengths;
}

}  // namespace gpc
