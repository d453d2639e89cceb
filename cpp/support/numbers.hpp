// The fast path for regular text tables. Anything unusual is left to the full parser.
#pragma once

#include <string_view>
#include <vector>

namespace eegsieve {

// The most rows that `text` can hold.
size_t count_lines(std::string_view text);

// Parses the cells marked in `wanted` into `out`, a column after every `pitch` values, and returns
// the number of rows. Returns 0 unless every line that is not empty has wanted.size() cells, and
// each wanted one is a plain number.
size_t parse_numbers(std::string_view text, char delimiter, const std::vector<int>& wanted,
                     double* out, size_t pitch);

}  // namespace eegsieve
