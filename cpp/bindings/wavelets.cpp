#include "kernels/wavelets/wavelets.hpp"

#include <array>

#include "bindings/arrays.hpp"
#include "kernels/wavelets/sure.hpp"

namespace eegsieve {
namespace {

using Filters = std::array<std::vector<double>, 4>;

FilterBank bank_of(const Filters& filters) {
  for (const auto& taps : filters)
    require(!taps.empty() && taps.size() % 2 == 0 && taps.size() == filters[0].size(),
            "expected four filters of one even length");
  return {filters[0], filters[1], filters[2], filters[3]};
}

Threshold threshold_of(const py::object& settings) {
  Threshold threshold{};
  read(settings, "value", threshold.value);
  read(settings, "relative", threshold.relative);
  read(settings, "hard", threshold.hard);
  return threshold;
}

Rows limits_for(const py::array& x, const Doubles& limits) {
  const Rows rows = view(limits);
  require(rows.count == view(x).count && rows.length < 40, "expected limits per row and level");
  return rows;
}

}  // namespace

void bind_wavelets(py::module_& module) {
  module.def("dwt_step", [](py::array x, Filters filters, int n_threads) {
    const FilterBank bank = bank_of(filters);
    Output approx(x, view(x).count, bank.decimated(view(x).length));
    Output detail(approx.array);
    without_gil(dwt_step, view(x), bank, approx.rows, detail.rows, n_threads);
    return py::make_tuple(approx.array, detail.array);
  });

  module.def("idwt_step", [](py::array a, py::array d, Filters filters, size_t n, int n_threads) {
    const FilterBank bank = bank_of(filters);
    require(bank.decimated(n) == view(a).length, "coefficients do not fit the length");
    Output out(a, view(a).count, n);
    without_gil(idwt_step, view(a), view_like(d, view(a)), bank, out.rows, n_threads);
    return out.array;
  });

  module.def("swt_step", [](py::array x, Filters filters, size_t dilation, int n_threads) {
    Output approx(x);
    Output detail(x);
    without_gil(swt_step, view(x), bank_of(filters), dilation, approx.rows, detail.rows, n_threads);
    return py::make_tuple(approx.array, detail.array);
  });

  module.def("iswt_step",
             [](py::array a, py::array d, Filters filters, size_t dilation, int n_threads) {
               Output out(a);
               without_gil(iswt_step, view(a), view_like(d, view(a)), bank_of(filters), dilation,
                           out.rows, n_threads);
               return out.array;
             });

  module.def("shrink", [](py::array x, Doubles thresholds, bool hard, int n_threads) {
    require(size_t(thresholds.size()) == view(x).count, "expected a threshold per row");
    Output out(x);
    without_gil(shrink, view(x), thresholds.data(), hard, out.rows, n_threads);
    return out.array;
  });

  module.def("sure_thresholds", [](py::array x, Doubles sigmas, int n_threads) {
    require(size_t(sigmas.size()) == view(x).count, "expected a sigma per row");
    auto out = zeros<double>({view(x).count});
    without_gil(sure_thresholds, view(x), sigmas.data(), out.mutable_data(), n_threads);
    return out;
  });

  module.def("dwt_denoise", [](py::array x, Filters filters, size_t levels, bool packets,
                               py::object threshold, int n_threads) {
    require(levels > 0, "expected at least one level");
    Output out(x);
    without_gil(dwt_denoise, view(x), bank_of(filters), levels, packets, threshold_of(threshold),
                out.rows, n_threads);
    return out.array;
  });

  module.def("swt_denoise", [](py::array x, Filters filters, size_t levels, size_t period,
                               py::object threshold, int n_threads) {
    require(levels > 0 && levels < 40 && period >= view(x).length, "bad levels or period");
    Output out(x);
    without_gil(swt_denoise, view(x), bank_of(filters), levels, period, threshold_of(threshold),
                out.rows, n_threads);
    return out.array;
  });

  module.def("swt_shrink",
             [](py::array x, Filters filters, Doubles limits, bool hard, int n_threads) {
               Output out(x);
               without_gil(swt_shrink, view(x), bank_of(filters), limits_for(x, limits), hard,
                           out.rows, n_threads);
               return out.array;
             });

  module.def("swt_shrink_gradients",
             [](py::array x, py::array pulls, Filters filters, Filters transposed, Doubles limits,
                bool hard, int n_threads) {
               require(filters[0].size() == transposed[0].size(), "expected banks of one length");
               Output by_x(x);
               auto by_limits = zeros<double>({view(x).count, limits_for(x, limits).length});
               without_gil(swt_shrink_gradients, view(x), view_like(pulls, view(x)),
                           bank_of(filters), bank_of(transposed), view(limits), hard, by_x.rows,
                           by_limits.mutable_data(), n_threads);
               return py::make_tuple(by_x.array, by_limits);
             });
}

}  // namespace eegsieve
