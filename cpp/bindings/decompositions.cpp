#include "bindings/arrays.hpp"
#include "kernels/emd.hpp"
#include "kernels/vmd.hpp"

namespace eegsieve {
namespace {

VmdOptions vmd_options(const py::object& settings, size_t n_modes) {
  const auto number = [&](const char* name) { return settings.attr(name).cast<double>(); };
  const auto count = [&](const char* name) { return settings.attr(name).cast<size_t>(); };
  const auto flag = [&](const char* name) { return settings.attr(name).cast<bool>(); };
  return {n_modes,       count("max_iter"), count("group_size"),  number("alpha"),
          number("tau"), number("tol"),     flag("relative"),     flag("dc"),
          flag("dense"), flag("summed"),    number("max_centre"), number("min_energy")};
}

// A summed result overwrites `spectra`.
py::tuple run_vmd(py::array spectra, Doubles start, py::object settings, int n_threads) {
  const Rows in = view(spectra);
  require(start.ndim() == 2 && start.size() > 0, "expected a start per group and mode");
  const size_t groups = start.shape(0), n_modes = start.shape(1);
  const VmdOptions options = vmd_options(settings, n_modes);
  require(groups * options.group_size == in.count && options.max_iter > 0, "bad settings");
  const bool traced = settings.attr("traced").cast<bool>();
  py::array out = options.summed ? spectra : Output(spectra, in.count * n_modes, in.length).array;
  Doubles centres({groups, n_modes}, start.data());
  auto n_iter = zeros<int64_t>({groups});
  auto converged = zeros<bool>({groups});
  auto history = zeros<double>({groups, traced ? options.max_iter + 1 : 0, n_modes});
  const VmdReport report{centres.mutable_data(), n_iter.mutable_data(), converged.mutable_data(),
                         traced ? history.mutable_data() : nullptr};
  without_gil(vmd, in, options, view(out), report, n_threads);
  return py::make_tuple(out, centres, n_iter, converged, history);
}

py::tuple run_emd(py::array x, size_t max_imfs, size_t max_sifts, double tol, int n_threads) {
  const Rows in = view(x);
  const py::array imfs = py::module_::import("numpy").attr("zeros")(
      py::make_tuple(in.count * max_imfs, in.length), x.dtype());
  Output residual(x);
  auto n_sifts = zeros<int64_t>({in.count, max_imfs});
  auto converged = zeros<bool>({in.count, max_imfs});
  without_gil(emd, in, EmdOptions{max_imfs, max_sifts, tol}, view(imfs), residual.rows,
              n_sifts.mutable_data(), converged.mutable_data(), n_threads);
  return py::make_tuple(imfs, residual.array, n_sifts, converged);
}

}  // namespace

void bind_decompositions(py::module_& module) {
  module.def("vmd", run_vmd);
  module.def("emd", run_emd);
}

}  // namespace eegsieve
