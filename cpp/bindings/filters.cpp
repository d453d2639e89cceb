#include "kernels/filters/filters.hpp"

#include "bindings/arrays.hpp"

namespace eegsieve {
namespace {

void check_recursion(const py::array& x, const std::vector<double>& sos, size_t pad) {
  require(sos.size() % 6 == 0 && !sos.empty() && pad < view(x).length, "bad sections or padding");
  for (size_t i = 0; i < sos.size(); i += 6) require(sos[i] != 0, "a section has no gain");
}

}  // namespace

void bind_filters(py::module_& module) {
  module.def("sosfiltfilt", [](py::array x, std::vector<double> sos, size_t pad,
                               std::optional<Doubles> ends, int n_threads) {
    check_recursion(x, sos, pad);
    const Rows given = ends ? view(*ends) : Rows{nullptr, view(x).count, 0};
    require(given.count == view(x).count && (!ends || given.length == 2 * pad), "bad ends");
    Output out(x);
    without_gil(sosfiltfilt, view(x), sos, pad, given, out.rows, n_threads);
    return out.array;
  });

  module.def("sosfiltfilt_adjoint",
             [](py::array x, std::vector<double> sos, size_t pad, int n_threads) {
               check_recursion(x, sos, pad);
               require(pad > 0, "expected some padding");
               Output out(x);
               without_gil(sosfiltfilt_adjoint, view(x), sos, pad, out.rows, n_threads);
               return out.array;
             });

  module.def("lag_products", [](py::array weights, py::array x, size_t n_taps, int n_threads) {
    require(n_taps % 2 == 1, "expected an odd number of taps");
    Doubles out(n_taps);
    without_gil(lag_products, view_like(weights, view(x)), view(x), n_taps, out.mutable_data(),
                n_threads);
    return out;
  });

  module.def("convolve", [](py::array x, std::vector<double> taps, bool reflect, int n_threads) {
    require(taps.size() % 2 == 1, "expected an odd number of taps");
    Output out(x);
    without_gil(convolve, view(x), taps, reflect ? Edge::reflect : Edge::zeros, out.rows,
                n_threads);
    return out.array;
  });

  module.def("resample",
             [](py::array x, Doubles bank, size_t down, size_t start, size_t n_out, int n_threads) {
               require(bank.ndim() == 2 && bank.size() > 0 && down > 0, "bad bank or step");
               Polyphase filter;
               filter.bank = bank.data();
               filter.up = bank.shape(0);
               filter.n_taps = bank.shape(1);
               filter.down = down;
               filter.start = start;
               Output out(x, view(x).count, n_out);
               without_gil(resample, view(x), filter, out.rows, n_threads);
               return out.array;
             });

  module.def("wiener", [](py::array x, size_t window, double noise, int n_threads) {
    require(window % 2 == 1, "expected an odd window");
    Output out(x);
    without_gil(wiener, view(x), window, noise, out.rows, n_threads);
    return out.array;
  });
}

}  // namespace eegsieve
