#include "dataset/manifest.hpp"

#include <array>
#include <charconv>
#include <optional>
#include <unordered_map>

namespace gpc {
namespace {

using Text = std::string_view;

// zlib's, eight bytes at a time: table k is for a byte that k more follow.
u32 crc32(Text data, u32 crc = 0) {
  static constexpr auto kTables = [] {
    std::array<std::array<u32, 256>, 8> tables{};
    for (u32 byte = 0; byte < 256; ++byte) {
      u32 rest = byte;
      for (auto& table : tables) {
        for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest & 1 ? 0xedb88320 : 0);
        table[byte] = rest;
      }
    }
    return tables;
  }();
  for (crc = ~crc; data.size() >= 8; data.remove_prefix(8)) {
    u64 word;
    std::memcpy(&word, data.data(), 8);
    word ^= std::exchange(crc, 0);
#pragma GCC unroll 8
    for (size_t k = 0; k < 8; ++k) crc ^= kTables[7 - k][word >> 8 * k & 255];
  }
  for (const char next : data) crc = crc >> 8 ^ kTables[0][u8(crc ^ u8(next))];
  return ~crc;
}

// -1 unless all of the text is a number that is not negative.
i64 number_in(Text text, int base) {
  i64 value = -1;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value, base);
  return error == std::errc() && end == text.end() && value >= 0 && value < i64{1} << 62 ? value
                                                                                         : -1;
}

// The fields that say where an image is. Those that are absent have no data.
struct Record {
  Text name, kept, output, hash, bytes, offset, size, member;

  // A line with no escapes, and no value but texts, numbers and lists of those.
  static std::optional<Record> parse(Text line) {
    if (!line.starts_with('{') || line.find('\\') != Text::npos) return {};
    Record record;
    for (line.remove_prefix(1); line.starts_with('"');) {
      const size_t colon = line.find('"', 1);
      if (colon == Text::npos || line.size() < colon + 5 || line.substr(colon, 3) != "\": ")
        return {};
      const Text key = line.substr(1, colon - 1);
      line.remove_prefix(colon + 3);
      const bool quoted = line[0] == '"', closed = quoted || line[0] == '[';
      const size_t end =
          closed ? line.find(quoted ? '"' : ']', 1)
                 : size_t(std::ranges::find_if(line, [](char c) { return c == ',' || c == '}'; }) -
                          line.begin());
      if (end >= line.size()) return {};
      if (Text* field = record.field(key, quoted)) *field = line.substr(quoted, end - quoted);
      line.remove_prefix(end + closed);
      if (line == "}") return record;
      if (!line.starts_with(", ")) break;
      line.remove_prefix(2);
    }
    return {};
  }

  Text* field(Text key, bool quoted) {
    if (!quoted)
      return key == "bytes" ? &bytes : key == "offset" ? &offset : key == "size" ? &size : nullptr;
    return key == "name"            ? &name
           : key == "kept"          ? &kept
           : key == "output"        ? &output
           : key == "member"        ? &member
           : key == "output_sha256" ? &hash
                                    : nullptr;
  }

  bool is_plain() const {
    const auto has = [&](Text part) { return output.find(part) != Text::npos; };
    const auto is_control = [](char c) { return u8(c) < ' '; };
    return !name.empty() && !kept.empty() && !output.empty() && hash.size() == 64 &&
           std::min(number_in(size, 10), number_in(bytes, 10)) >= 0 &&
           bool(member.data()) == (number_in(offset, 10) >= 0) &&
           bool(member.data()) == bool(offset.data()) && output[0] != '/' && output[0] != '.' &&
           output.back() != '/' && !has("//") && !has("/.") &&
           std::ranges::none_of(name, is_control) && std::ranges::none_of(output, is_control);
  }
};

}  // namespace

ManifestScan::ManifestScan(Text lines, bool checked, u32 start, i64 name_base, i64 path_base)
    : chain(start) {
  constexpr Text kCheck = ", \"check\": \"";
  constexpr size_t kCheckSize = kCheck.size() + 10;
  std::unordered_map<Text, i64> known;
  for (size_t end; (end = lines.find('\n', used)) != Text::npos; used = end + 1, ++records) {
    const Text line = lines.substr(used, end - used);
    const auto record = Record::parse(line);
    if (!record || !record->is_plain()) return;
    if (checked) {
      const Text body = line.substr(0, line.size() - kCheckSize), tail = line.substr(body.size());
      const u32 check = crc32(body), turned = __builtin_bswap32(check);
      if (!tail.starts_with(kCheck) || number_in(tail.substr(kCheck.size(), 8), 16) != check)
        return;
      chain = crc32({reinterpret_cast<const char*>(&turned), 4}, chain);
    }
    if (record->kept == "copied") continue;
    const Text name = record->name, output = record->output;
    i64 path = -1;
    if (!output.starts_with(name) || output.substr(name.size()) != ".gpc") {
      const auto [found, fresh] = known.try_emplace(output, path_base + i64(paths.size()));
      if (path = found->second; fresh) paths.append(output).push_back(0);
    }
    places.push_back({name_base + i64(names.size()), path,
                      std::max<i64>(number_in(record->offset, 10), 0), number_in(record->bytes, 10),
                      number_in(record->hash.substr(0, 15), 16)});
    names.append(name).push_back(0);
  }
}

std::vector<i64> folder_starts(Text names) {
  std::vector<i64> starts;
  Text last;
  i64 number = 0;
  for (size_t end; (end = names.find('\0')) != Text::npos; names.remove_prefix(end + 1), ++number) {
    const Text folder = names.substr(0, names.rfind('/', end) + 1);
    if (std::exchange(last, folder) != folder || number == 0) starts.push_back(number);
  }
  return starts;
}

}  // namespace gpc
