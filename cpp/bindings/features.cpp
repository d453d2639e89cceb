#include "kernels/features/features.hpp"

#include "bindings/arrays.hpp"

namespace eegsieve {
namespace {

const double* one_per_row(const Doubles& values, Rows x) {
  require(size_t(values.size()) == x.count, "expected one value per row");
  const double* const first = values.data();
  require(std::all_of(first, first + x.count, [](double v) { return v >= 0 && v < 1e140; }),
          "a tolerance or an amplitude is out of range");
  return first;
}

}  // namespace

void bind_features(py::module_& module) {
  module.def("template_matches",
             [](py::array x, size_t order, size_t scale, Doubles radii, int n_threads) {
               const Rows in = view(x);
               require(order > 0 && scale > 0 && in.length / scale > order, "too few samples");
               Doubles out({in.count, size_t(2)});
               without_gil(template_matches, in, order, scale, one_per_row(radii, in),
                           out.mutable_data(), n_threads);
               return out;
             });

  module.def("approximate_entropy", [](py::array x, size_t order, Doubles radii, int n_threads) {
    const Rows in = view(x);
    require(order > 0 && in.length > order, "too few samples");
    Doubles out(in.count);
    without_gil(approximate_entropy, in, order, one_per_row(radii, in), out.mutable_data(),
                n_threads);
    return out;
  });

  module.def("pairs_within", [](py::array x, size_t dimension, size_t lag, Doubles units,
                                std::vector<double> factors, int n_threads) {
    const Rows in = view(x);
    require(dimension > 0 && in.length > (dimension - 1) * lag, "too few samples");
    require(!factors.empty() && factors[0] > 0 && std::is_sorted(factors.begin(), factors.end()),
            "expected rising radii");
    Doubles out({in.count, factors.size()});
    without_gil(pairs_within, in, dimension, lag, one_per_row(units, in), factors,
                out.mutable_data(), n_threads);
    return out;
  });

  module.def("fluctuations", [](py::array x, std::vector<py::array> matrices, int n_threads) {
    std::vector<Rows> bases;
    for (const py::array& matrix : matrices) {
      bases.push_back(view(matrix));
      require(bases.back().length > 1 && bases.back().length < view(x).length, "bad window");
    }
    Doubles out({view(x).count, bases.size()});
    without_gil(fluctuations, view(x), bases, out.mutable_data(), n_threads);
    return out;
  });

  module.def("describe", [](py::array x, bool is_power, int n_threads) {
    Doubles out({view(x).count, kStatistics});
    without_gil(describe, view(x), is_power, out.mutable_data(), n_threads);
    return out;
  });
}

}  // namespace eegsieve
