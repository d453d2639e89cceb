// SciPy's DCT-II and its inverse for lengths that are a product, so that a row folds into a table.
#pragma once

#include <functional>

#include "support/rows.hpp"

namespace eegsieve {

// `height` divides the length, and is at its quickest near its root. The rows need no slack, and
// `out` has the shape and precision of `x`, which it may be. It computes in double. Each thread
// takes about one row of doubles, and up to six where the table is low and its width is prime.
void table_dct(Rows x, size_t height, bool inverse, Rows out, int n_threads);

// The same for a kernel that has threads of its own. Each calls the result once, for a transform
// with its own memory.
using RowTransform = std::function<void(Row x, Row out)>;
std::function<RowTransform()> plan_table_dct(size_t length, size_t height, bool inverse,
                                             bool single);

}  // namespace eegsieve
