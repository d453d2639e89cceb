#include "bindings/arrays.hpp"
#include "kernels/dct/resampled_dct.hpp"
#include "kernels/dct/table_dct.hpp"

namespace eegsieve {
namespace {

// The inverse overwrites `x`.
py::array run_resampled_dct(py::array x, size_t height, size_t width, bool inverse, int n_threads) {
  require(5 * height * width >= 7 * view(x).length, "the table is too small");
  py::array out = inverse ? x : Output(x).array;
  without_gil(resampled_dct, view(x), height, width, inverse, view(out), n_threads);
  return out;
}

// The inverse overwrites `x`.
py::array run_table_dct(py::array x, size_t height, bool inverse, int n_threads) {
  require(height > 0 && view(x).length % height == 0, "the height must divide the length");
  py::array out = inverse ? x : Output(x).array;
  without_gil(table_dct, view(x), height, inverse, view(out), n_threads);
  return out;
}

}  // namespace

void bind_cosine(py::module_& module) {
  module.def("resampled_dct", run_resampled_dct);
  module.def("table_dct", run_table_dct);
}

}  // namespace eegsieve
