// A signal is (n_channels, n_times) here as everywhere, but in Fortran order: see Moments.
#include "kernels/artifacts/artifacts.hpp"

#include <cmath>

#include "bindings/arrays.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using ByMoments = py::array_t<float, py::array::f_style | py::array::forcecast>;
using Singles = py::array_t<float, py::array::c_style | py::array::forcecast>;

Moments moments_of(const py::array& x) {
  require(py::isinstance<py::array_t<float>>(x) && (x.flags() & py::array::f_style),
          "expected float32 in Fortran order");
  require(x.ndim() == 2 && x.size() > 0, "expected channels of at least one sample");
  return {static_cast<float*>(const_cast<void*>(x.data())), size_t(x.shape(1)), size_t(x.shape(0))};
}

// The rows may lie any distance apart, as those of a stretch of time do.
std::vector<Row> chosen_rows(const py::array& x, const std::vector<size_t>& rows) {
  const bool single = py::isinstance<py::array_t<float>>(x);
  require(single || py::isinstance<py::array_t<double>>(x), "expected float32 or float64");
  require(x.ndim() == 2 && (x.shape(1) == 1 || x.strides(1) == x.itemsize()), "expected rows");
  std::vector<Row> chosen;
  for (size_t row : rows)
    chosen.push_back({const_cast<void*>(x.data(row)), size_t(x.shape(1)), single});
  return chosen;
}

// Without the GIL, and with denormals flushed.
template <class Kernel, class... Arguments>
void run_alone(Kernel kernel, const Arguments&... arguments) {
  const py::gil_scoped_release released;
  parallel(1, 1, 0, [&](Tasks&) { kernel(arguments...); });
}

void bind_filtering(py::module_& module) {
  module.def("butterworth_both_ways", [](ByMoments x, double edge, bool is_highpass, size_t step) {
    const Moments in = moments_of(x);
    require(edge > 0 && edge < 0.5 && step > 0, "expected an edge below half the rate");
    ByMoments out({in.width, ceil_div(in.count, step)});
    run_alone(butterworth_both_ways, in, edge, is_highpass, step, moments_of(out));
    return out;
  });

  module.def("smooth", [](py::array x, std::vector<int64_t> sizes, bool of_squares) {
    const Rows in = view(x);
    require(sizes.size() == in.count && in.count > 0, "expected a size for each row");
    for (int64_t size : sizes) require(size % 2 == 1 && size_t(size / 2) <= in.length, "bad size");
    Output out(x);
    run_alone(smooth, in, sizes.data(), of_squares, out.rows);
    return out.array;
  });

  module.def("split_bands",
             [](ByMoments x, size_t size, Singles responses, size_t first, size_t count) {
               const Moments in = moments_of(x);
               const Rows gains = view(responses);
               require(in.count <= size && first + count <= size, "the transform is too short");
               require(gains.length == size / 2 + 1 && gains.count && in.width % gains.count == 0,
                       "the responses do not fit");
               Output out(x, in.width, count);
               run_alone(split_bands, in, size, gains, in.width / gains.count, first, out.rows);
               return out.array;
             });

  module.def("row_spectra", [](py::array x, Singles taper, bool of_steps, size_t n_bins) {
    const Rows in = view(x);
    require(taper.size() > 0 && size_t(taper.size()) + of_steps == in.length, "bad taper");
    require(n_bins > 0 && n_bins <= in.length / 2 + 1, "too many bins");
    Singles out({in.count, 2 * n_bins});
    run_alone(row_spectra, in, taper.data(), of_steps, view(out));
    return out;
  });

  module.def("frame_powers", [](ByMoments x, ByMoments fast, size_t size) {
    const Moments a = moments_of(x);
    const Moments b = moments_of(fast);
    require(a.count == b.count && a.width == b.width, "the signals do not pair up");
    require(size > 0 && a.count / size >= 3, "expected three frames");
    ByMoments of_fast({a.width, a.count / size});
    ByMoments of_rest({a.width, a.count / size});
    run_alone(frame_powers, a, b, size, moments_of(of_fast), moments_of(of_rest));
    return py::make_tuple(of_fast, of_rest);
  });

  module.def("jumps", [](ByMoments x, size_t lag, Singles limits) {
    const Moments in = moments_of(x);
    require(size_t(limits.size()) == in.width, "expected a limit for each channel");
    py::array_t<bool> out(in.count - std::min(lag, in.count));
    run_alone(jumps, in, lag, limits.data(), out.mutable_data());
    return out;
  });
}

void bind_products(py::module_& module) {
  module.def("weighted_products", [](ByMoments x, Singles weights) {
    const Moments in = moments_of(x);
    require(size_t(weights.size()) == in.count, "expected a weight for each moment");
    Doubles out({in.width, in.width});
    run_alone(weighted_products, in, weights.data(), out.mutable_data());
    return out;
  });

  module.def(
      "band_products", [](ByMoments x, std::vector<size_t> starts, Singles taper, Singles weights) {
        const Moments in = moments_of(x);
        const size_t size = taper.size();
        require(size > 0 && view(weights).length == size / 2 + 1, "the weights do not fit");
        for (size_t start : starts)
          require(size <= in.count && start <= in.count - size, "a window is out of range");
        Doubles out({view(weights).count, in.width, in.width});
        run_alone(band_products, in, starts, taper.data(), size, view(weights), out.mutable_data());
        return out;
      });

  module.def("subtract_sources", [](py::array x, Singles patterns, Singles courses) {
    const Moments out = moments_of(x);
    const Rows fields = view(patterns);
    require(x.writeable() && fields.length == out.width, "the patterns do not fit");
    require(view(courses).count == fields.count && view(courses).length == out.count,
            "the courses do not fit");
    run_alone(subtract_sources, out, courses.data(), patterns.data(), fields.count);
  });

  module.def("strongest_directions", [](Doubles matrix, double least, size_t most) {
    require(matrix.ndim() == 2 && matrix.size() && matrix.shape(0) == matrix.shape(1),
            "expected a square");
    const auto is_finite = [](double value) { return std::isfinite(value); };
    require(std::all_of(matrix.data(), matrix.data() + matrix.size(), is_finite),
            "expected finite numbers");
    const size_t n = matrix.shape(0);
    std::vector<double> values(n), directions(n * n);
    const size_t count = without_gil(strongest_directions, matrix.data(), n, least, most,
                                     values.data(), directions.data());
    return py::make_tuple(Doubles(count, values.data()), Doubles({count, n}, directions.data()));
  });

  module.def("cholesky_and_inverse", [](Doubles matrices) -> py::object {
    require(matrices.ndim() == 3 && matrices.shape(1) == matrices.shape(2), "expected squares");
    const size_t count = matrices.shape(0);
    const size_t n = matrices.shape(1);
    Doubles out({size_t(2), count, n, n});
    for (size_t i = 0; i < count; ++i)
      if (!without_gil(cholesky_and_inverse, matrices.data(i), n, out.mutable_data(0, i),
                       out.mutable_data(1, i)))
        return py::none();
    return std::move(out);
  });
}

}  // namespace

void bind_artifacts(py::module_& module) {
  module.def("to_moments", [](py::array x, std::vector<size_t> rows, double unit) {
    const std::vector<Row> chosen = chosen_rows(x, rows);
    ByMoments out({rows.size(), size_t(x.shape(1))});
    run_alone(to_moments, chosen, unit, moments_of(out));
    return out;
  });

  module.def("add_change", [](ByMoments x, double unit, py::array to, std::vector<size_t> rows) {
    const std::vector<Row> chosen = chosen_rows(to, rows);
    const Moments in = moments_of(x);
    require(to.writeable() && in.width == rows.size() && in.count == size_t(to.shape(1)),
            "the rows do not fit");
    run_alone(add_change, in, unit, chosen);
  });

  bind_filtering(module);
  bind_products(module);
}

}  // namespace eegsieve
