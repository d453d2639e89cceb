#include "support/numbers.hpp"

#include <algorithm>
#include <charconv>

namespace eegsieve {
namespace {

const char* skip_spaces(const char* at, const char* end) {
  while (at < end && (*at == ' ' || *at == '\r')) ++at;
  return at;
}

// Null if there is no number, or this standard library cannot parse one.
const char* parse_number([[maybe_unused]] const char* at, [[maybe_unused]] const char* end,
                         [[maybe_unused]] double& value) {
#if defined(__cpp_lib_to_chars)
  const auto [next, error] = std::from_chars(skip_spaces(at, end), end, value);
  if (error == std::errc()) return skip_spaces(next, end);
#endif
  return nullptr;
}

bool parse_line(const char* at, const char* end, char delimiter, const std::vector<bool>& wanted,
                double* out, size_t pitch) {
  for (size_t column = 0; column < wanted.size(); ++column) {
    if (column > 0 && (at == end || *at++ != delimiter)) return false;
    if (!wanted[column]) {
      at = std::find(at, end, delimiter);
      continue;
    }
    if (!(at = parse_number(at, end, *out))) return false;
    out += pitch;
  }
  return at == end;
}

}  // namespace

size_t count_lines(std::string_view text) {
  size_t count = 1;
  for (size_t at = 0; (at = text.find('\n', at)) != text.npos; ++at) ++count;
  return count;
}

size_t parse_numbers(std::string_view text, char delimiter, const std::vector<bool>& wanted,
                     double* out, size_t pitch) {
  size_t n_rows = 0;
  for (size_t begin = 0, stop; begin < text.size(); begin = stop + 1) {
    stop = std::min(text.find('\n', begin), text.size());
    const char *const at = text.data() + begin, *const end = text.data() + stop;
    if (skip_spaces(at, end) == end) continue;
    if (!parse_line(at, end, delimiter, wanted, out + n_rows++, pitch)) return 0;
  }
  return n_rows;
}

}  // namespace eegsieve
