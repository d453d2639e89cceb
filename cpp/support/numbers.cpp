#include "support/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <cstdint>

namespace eegsieve {
namespace {

const char* skip_spaces(const char* at, const char* end) {
  while (at < end && (*at == ' ' || *at == '\r')) ++at;
  return at;
}

// Up to 15 digits with an optional point. Digits and scale are exact, so one division rounds right.
const char* parse_short_decimal(const char* at, const char* end, double& value) {
  static constexpr double kScales[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  const bool negative = at < end && *at == '-';
  at += negative;
  uint64_t digits = 0;
  const auto take_digits = [&] {
    const char* const first = at;
    for (; at < end && *at >= '0' && *at <= '9'; ++at) digits = 10 * digits + (*at - '0');
    return at - first;
  };
  const auto n_whole = take_digits();
  const auto n_decimals = at < end && *at == '.' ? (++at, take_digits()) : 0;
  if (n_whole == 0 || n_whole + n_decimals > 15 || (at < end && (*at | 32) == 'e')) return nullptr;
  value = double(int64_t(digits));
  if (n_decimals) value /= kScales[n_decimals];
  if (negative) value = -value;
  return at;
}

// Null if there is no number, or this standard library cannot parse it.
const char* parse_number(const char* at, const char* end, double& value) {
  at = skip_spaces(at, end);
  if (const char* const next = parse_short_decimal(at, end, value)) return skip_spaces(next, end);
#if defined(__cpp_lib_to_chars)
  const auto [next, error] = std::from_chars(at, end, value);
  if (error == std::errc()) return skip_spaces(next, end);
#endif
  return nullptr;
}

bool parse_line(const char* at, const char* end, char delimiter, const std::vector<int>& wanted,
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

size_t parse_numbers(std::string_view text, char delimiter, const std::vector<int>& wanted,
                     double* out, size_t pitch) {
  size_t n_rows = 0;
  for (size_t begin = 0, stop; begin < text.size(); begin = stop + 1) {
    stop = std::min(text.find('\n', begin), text.size());
    const char* const at = text.data() + begin;
    const char* const end = text.data() + stop;
    if (skip_spaces(at, end) == end) continue;
    if (!parse_line(at, end, delimiter, wanted, out + n_rows++, pitch)) return 0;
  }
  return n_rows;
}

}  // namespace eegsieve
