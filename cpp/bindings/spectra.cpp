#include "kernels/spectra/spectra.hpp"

#include <cmath>

#include "bindings/arrays.hpp"

namespace eegsieve {

void bind_spectra(py::module_& module) {
  module.def("segment_power", [](py::array x, std::vector<size_t> starts,
                                 std::vector<double> weights, Doubles taper, int n_threads) {
    const Rows in = view(x);
    const std::vector<double> window(taper.data(), taper.data() + taper.size());
    require(window.size() > 1 && window.size() <= in.length, "bad window");
    require(starts.size() == weights.size(), "expected one weight per segment");
    for (size_t start : starts) require(start <= in.length - window.size(), "bad start");
    Doubles out({in.count, window.size() / 2 + 1});
    without_gil(segment_power, in, starts, weights, window, out.mutable_data(), n_threads);
    return out;
  });

  module.def("fit_spectra",
             [](Doubles levels, double first, double step, py::object settings, int n_threads) {
               const Rows in = view(levels);
               PeakSearch search{};
               read(settings, "most_peaks", search.most_peaks);
               read(settings, "narrowest", search.narrowest);
               read(settings, "widest", search.widest);
               read(settings, "least_height", search.least_height);
               read(settings, "threshold", search.threshold);
               require(first > 0 && step > 0 && in.length > 2, "bad frequencies");
               require(0 < search.narrowest && search.narrowest <= search.widest, "bad widths");
               const auto is_finite = [](double level) { return std::isfinite(level); };
               require(std::all_of(levels.data(), levels.data() + in.size(), is_finite),
                       "expected finite levels");
               Doubles out({in.count, kLineValues + kPeakValues * search.most_peaks});
               std::fill_n(out.mutable_data(), out.size(), NAN);
               without_gil(fit_spectra, in, first, step, search, out.mutable_data(), n_threads);
               return out;
             });
}

}  // namespace eegsieve
