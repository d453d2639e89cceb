#include "bindings/arrays.hpp"
#include "kernels/rows/quantile.hpp"
#include "kernels/rows/rowwise.hpp"
#include "kernels/rows/spatial.hpp"
#include "support/numbers.hpp"

namespace eegsieve {

void bind_rows(py::module_& module) {
  module.def("first_nonfinite", [](py::array x, int n_threads) {
    return without_gil(first_nonfinite, view(x), n_threads);
  });

  module.def("parse_numbers", [](std::string_view text, char delimiter, std::vector<int> wanted) {
    // A row takes at least a byte per cell, which bounds what a file of empty lines can claim.
    const size_t pitch =
        std::min(count_lines(text), text.size() / std::max<size_t>(wanted.size(), 1) + 2);
    Doubles out({size_t(wanted.size() - std::count(wanted.begin(), wanted.end(), 0)), pitch});
    const size_t n_rows =
        without_gil(parse_numbers, text, delimiter, wanted, out.mutable_data(), pitch);
    return py::make_tuple(out, n_rows);
  });

  module.def("summarise", [](py::array x, int n_threads) {
    Doubles out({view(x).count, kSummaryColumns});
    without_gil(summarise, view(x), out.mutable_data(), n_threads);
    return out;
  });

  module.def("pair_sums", [](py::array first, py::array second, int n_threads) {
    const Rows a = view(first);
    const Rows b = view(second);
    require(a.length == b.length && a.count > 0 && b.count % a.count == 0, "rows do not pair up");
    Doubles out({b.count, kPairColumns});
    without_gil(pair_sums, a, b, out.mutable_data(), n_threads);
    return out;
  });

  module.def("survey", [](py::array x, int n_threads) {
    Doubles out({view(x).count, kSurveyColumns});
    without_gil(survey, view(x), out.mutable_data(), n_threads);
    return out;
  });

  module.def("error_sums",
             [](py::array first, py::array second, size_t window, size_t phase, int n_threads) {
               const Rows a = view(first);
               const Rows b = view(second);
               require(a.length == b.length && a.count == b.count, "rows do not pair up");
               require(phase < window, "expected a phase within the window");
               Doubles out({a.count, ceil_div(phase + a.length, window), kErrorColumns});
               without_gil(error_sums, a, b, window, phase, out.mutable_data(), n_threads);
               return out;
             });

  module.def("adjust", [](py::array x, Doubles parameters, int n_threads) {
    require(size_t(parameters.size()) == view(x).count * kAdjustColumns, "bad parameters");
    Output out(x);
    without_gil(adjust, view(x), parameters.data(), out.rows, n_threads);
    return out.array;
  });

  module.def("quantiles", [](py::array x, double fraction, bool of_magnitudes, int n_threads) {
    require(fraction >= 0 && fraction <= 1, "expected a fraction from 0 to 1");
    Doubles out(view(x).count);
    without_gil(quantiles, view(x), fraction, of_magnitudes, out.mutable_data(), n_threads);
    return out;
  });

  module.def("middle_places", [](py::array x, int n_threads) {
    auto out = zeros<int64_t>({view(x).count, 2});
    without_gil(middle_places, view(x), out.mutable_data(), n_threads);
    return out;
  });

  module.def("mix", [](py::array x, Doubles matrices, int n_threads) {
    require(matrices.ndim() == 3 && matrices.size() > 0, "expected a matrix per group");
    const size_t groups = matrices.shape(0);
    const size_t height = matrices.shape(1);
    const size_t width = matrices.shape(2);
    require(groups * width == view(x).count, "matrices do not fit the rows");
    Output out(x, groups * height, view(x).length);
    without_gil(mix, view(x), width, matrices.data(), height, out.rows, n_threads);
    return out.array;
  });

  module.def("scatter", [](py::array x, size_t width, Doubles levels, int n_threads) {
    const size_t count = view(x).count;
    require(width > 0 && count % width == 0 && size_t(levels.size()) == count, "bad groups");
    Doubles out({count / width, width, width});
    without_gil(scatter, view(x), width, levels.data(), out.mutable_data(), n_threads);
    return out;
  });
}

}  // namespace eegsieve
