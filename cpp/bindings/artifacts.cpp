// A signal is (n_channels, n_times) here as everywhere, but in Fortran order: see Moments.
#include "kernels/artifacts/artifacts.hpp"

#include <cmath>
#include <numeric>

#include "bindings/arrays.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using ByMoments = py::array_t<float, py::array::f_style | py::array::forcecast>;
using Singles = py::array_t<float, py::array::c_style | py::array::forcecast>;
using Whole = py::array_t<int64_t, py::array::c_style | py::array::forcecast>;

Moments moments_of(const py::array& x) {
  require(py::isinstance<py::array_t<float>>(x) && (x.flags() & py::array::f_style),
          "expected float32 in Fortran order");
  require(x.ndim() == 2 && x.size() > 0, "expected channels of at least one sample");
  return {static_cast<float*>(const_cast<void*>(x.data())), size_t(x.shape(1)), size_t(x.shape(0))};
}

// The rows may lie any distance apart, as those of a stretch of time do.
Row row_of(const py::array& x, size_t row) {
  return {const_cast<void*>(x.data(row)), size_t(x.shape(1)), x.itemsize() == sizeof(float)};
}

std::vector<Row> chosen_rows(const py::array& x, const std::vector<size_t>& rows) {
  require(py::isinstance<py::array_t<float>>(x) || py::isinstance<py::array_t<double>>(x),
          "expected float32 or float64");
  require(x.ndim() == 2 && x.size() > 0 && (x.shape(1) == 1 || x.strides(1) == x.itemsize()),
          "expected rows");
  std::vector<Row> chosen;
  for (size_t row : rows) chosen.push_back(row_of(x, row));
  return chosen;
}

std::vector<Row> all_rows(const py::array& x) {
  std::vector<size_t> rows(x.ndim() ? x.shape(0) : 0);
  std::iota(rows.begin(), rows.end(), 0);
  return chosen_rows(x, rows);
}

// `rows` and `levels` are (n_items, n_channels).
std::vector<Row> rows_of_items(const py::array& x, const Whole& rows, const Doubles& levels) {
  require(rows.ndim() == 2 && rows.size() > 0 && levels.size() == rows.size(),
          "expected rows and levels for each item");
  return chosen_rows(x, {rows.data(), rows.data() + rows.size()});
}

size_t n_frames_of(const std::vector<Row>& rows, size_t size) {
  require(size > 0 && size <= rows[0].length, "a frame must fit into a row");
  return rows[0].length / size;
}

size_t length_of_items(Moments x, size_t n_items) {
  require(n_items > 0 && x.count % n_items == 0, "the items must have one length");
  return x.count / n_items;
}

// Without the GIL, and with denormals flushed.
template <class Kernel, class... Arguments>
void run_alone(Kernel kernel, const Arguments&... arguments) {
  const py::gil_scoped_release released;
  parallel(1, 1, 0, [&](Tasks&) { kernel(arguments...); });
}

// As run_alone(), for each item in turn.
template <class Kernel>
void run_items(size_t n_items, Kernel kernel) {
  run_alone([&] {
    for (size_t item = 0; item < n_items; ++item) kernel(item);
  });
}

void bind_frames(py::module_& module) {
  module.def("frame_steps", [](py::array x, size_t size) {
    const std::vector<Row> rows = all_rows(x);
    Doubles out({rows.size(), n_frames_of(rows, size)});
    run_alone(frame_steps, rows, size, out.mutable_data());
    return out;
  });

  module.def("frame_sums", [](py::array x, Doubles terms) {
    const std::vector<Row> rows = all_rows(x);
    Doubles out({rows.size(), n_frames_of(rows, view(terms).length), view(terms).count});
    run_alone(frame_sums, rows, view(terms), out.mutable_data());
    return out;
  });

  module.def("subtract_frames", [](py::array x, size_t size, Doubles weights, Doubles terms) {
    const std::vector<Row> rows = all_rows(x);
    const size_t n_frames = n_frames_of(rows, size), length = rows[0].length;
    require(view(terms).length == size + length % size, "the terms do not fit");
    require(size_t(weights.size()) == rows.size() * n_frames * view(terms).count,
            "the weights do not fit");
    Output out(x, rows.size(), length);
    run_alone(subtract_frames, rows, size, weights.data(), view(terms), out.rows);
    return out.array;
  });
}

void bind_layout(py::module_& module) {
  module.def("to_moments", [](py::array x, Whole rows, Doubles levels, double unit) {
    const std::vector<Row> chosen = rows_of_items(x, rows, levels);
    const size_t n_items = rows.shape(0), width = rows.shape(1);
    ByMoments out({width, n_items * x.shape(1)});
    run_items(n_items, [&, all = moments_of(out), own = levels.data()](size_t item) {
      to_moments(&chosen[item * width], own + item * width, unit, all.item(item, n_items));
    });
    return out;
  });

  module.def("add_change", [](py::array to, Whole rows, Doubles levels, double unit, ByMoments x) {
    const std::vector<Row> chosen = rows_of_items(to, rows, levels);
    const size_t n_items = rows.shape(0), width = rows.shape(1);
    const Moments all = moments_of(x);
    require(to.writeable() && all.width == width && all.count == n_items * to.shape(1),
            "the rows do not fit");
    run_items(n_items, [&, own = levels.data()](size_t item) {
      add_change(&chosen[item * width], own + item * width, unit, all.item(item, n_items));
    });
  });
}

void bind_sources(py::module_& module) {
  module.def("take_sources", [](py::array x, py::object given) {
    const Moments out = moments_of(x);
    const auto array = [&](const char* name, py::ssize_t n_axes) {
      const Singles values = given.attr(name).cast<Singles>();
      require(values.ndim() == n_axes, "the sources have the wrong number of axes");
      return values;
    };
    const Singles filters = array("filters", 3), mixing = array("mixing", 3);
    const Singles responses = array("responses", 2), gates = array("gates", 2);
    const Singles leaks = array("leaks", 3), envelopes = array("envelopes", 2);
    const Whole hops = given.attr("hops").cast<Whole>();
    BandSources s;
    read(given, "size", s.size);
    read(given, "margin", s.margin);
    s.n_bands = filters.shape(0), s.n_sources = filters.shape(1);
    s.n_capped = leaks.shape(0), s.n_envelopes = envelopes.shape(0);
    const auto has = [](const py::array& values, size_t size) {
      return size_t(values.size()) == size;
    };
    const size_t n_weights = s.n_bands * s.n_sources * out.width;
    require(x.writeable() && n_weights > 0 && has(filters, n_weights) && has(mixing, n_weights) &&
                s.size > 2 * s.margin && has(responses, s.n_bands * (s.size / 2 + 1)) &&
                has(gates, s.n_bands * out.count) && has(hops, s.n_bands) &&
                *std::min_element(hops.data(), hops.data() + s.n_bands) > 0 &&
                has(leaks, s.n_capped * s.n_sources * s.n_envelopes) &&
                has(envelopes, s.n_envelopes * out.count),
            "the sources do not fit");
    s.filters = filters.data(), s.mixing = mixing.data(), s.responses = responses.data();
    s.gates = gates.data(), s.leaks = leaks.data(), s.envelopes = envelopes.data();
    s.hops = hops.data();
    run_alone(take_sources, out, s);
  });
}

void bind_filtering(py::module_& module) {
  module.def("butterworth_both_ways", [](ByMoments x, size_t n_items, double edge, bool is_highpass,
                                         size_t margin, size_t step) {
    const Moments in = moments_of(x);
    require(edge > 0 && edge < 0.5 && step > 0, "expected an edge below half the rate");
    ByMoments out({in.width, n_items * ceil_div(length_of_items(in, n_items), step)});
    run_items(n_items, [&, all = moments_of(out)](size_t item) {
      butterworth_both_ways(in.item(item, n_items), edge, is_highpass, margin, step,
                            all.item(item, n_items));
    });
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

  module.def("frame_powers", [](ByMoments x, ByMoments fast, size_t n_items, size_t size) {
    const Moments a = moments_of(x);
    const Moments b = moments_of(fast);
    const size_t length = length_of_items(a, n_items);
    require(a.count == b.count && a.width == b.width, "the signals do not pair up");
    require(size > 0 && length / size >= 3, "expected three frames");
    ByMoments of_fast({a.width, n_items * (length / size)});
    ByMoments of_rest({a.width, n_items * (length / size)});
    run_items(n_items, [&, c = moments_of(of_fast), d = moments_of(of_rest)](size_t item) {
      frame_powers(a.item(item, n_items), b.item(item, n_items), size, c.item(item, n_items),
                   d.item(item, n_items));
    });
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
  module.def("project", [](ByMoments x, Singles weights) {
    const Moments in = moments_of(x);
    require(view(weights).length == in.width, "expected a weight for each channel");
    ByMoments out({view(weights).count, in.count});
    run_alone(project, in, weights.data(), moments_of(out));
    return out;
  });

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
  bind_frames(module);
  bind_layout(module);
  bind_sources(module);
  bind_filtering(module);
  bind_products(module);
}

}  // namespace eegsieve
