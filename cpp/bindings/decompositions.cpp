#include "bindings/arrays.hpp"
#include "kernels/emd/emd.hpp"
#include "kernels/emd/memd.hpp"
#include "kernels/vmd/svmd.hpp"
#include "kernels/vmd/vmd.hpp"
#include "kernels/vmd/vmd_gradient.hpp"
#include "kernels/wavelets/meyer_bank.hpp"

namespace eegsieve {
namespace {

VmdOptions vmd_options(const py::object& settings, size_t n_modes) {
  VmdOptions options;
  options.n_modes = n_modes;
  read(settings, "max_iter", options.max_iter);
  read(settings, "group_size", options.group_size);
  read(settings, "alpha", options.alpha);
  read(settings, "tau", options.tau);
  read(settings, "tol", options.tol);
  read(settings, "relative", options.relative);
  read(settings, "dc", options.dc);
  read(settings, "dense", options.dense);
  read(settings, "max_passes", options.max_passes);
  read(settings, "summed", options.summed);
  read(settings, "max_centre", options.max_centre);
  read(settings, "min_energy", options.min_energy);
  return options;
}

// A summed result overwrites `spectra`.
py::tuple run_vmd(py::array spectra, Doubles start, py::object settings, int n_threads) {
  const Rows in = view(spectra);
  require(start.ndim() == 2 && start.size() > 0, "expected a start per group and mode");
  const size_t n_groups = start.shape(0);
  const size_t n_modes = start.shape(1);
  const VmdOptions options = vmd_options(settings, n_modes);
  require(n_groups * options.group_size == in.count && options.max_iter > 0, "bad settings");
  const bool traced = settings.attr("traced").cast<bool>();

  py::array out = options.summed ? spectra : Output(spectra, in.count * n_modes, in.length).array;
  Doubles centres({n_groups, n_modes}, start.data());
  auto n_iter = zeros<int64_t>({n_groups});
  auto converged = zeros<bool>({n_groups});
  auto history = zeros<double>({n_groups, traced ? options.max_iter + 1 : 0, n_modes});
  VmdGroups groups;
  groups.centres = centres.mutable_data();
  groups.n_iter = n_iter.mutable_data();
  groups.converged = converged.mutable_data();
  groups.history = traced ? history.mutable_data() : nullptr;
  without_gil(vmd, in, options, view(out), groups, n_threads);
  return py::make_tuple(out, centres, n_iter, converged, history);
}

// It overwrites `spectra`.
Doubles run_vmd_gradients(py::array spectra, py::array pulls, Doubles centres, py::object settings,
                          int n_threads) {
  const Rows in = view(spectra);
  require(centres.ndim() == 2 && centres.size() > 0, "expected a centre per group and mode");
  const VmdOptions options = vmd_options(settings, centres.shape(1));
  require(centres.shape(0) * options.group_size == in.count, "bad settings");
  const Rows modes = view_like(pulls, {nullptr, in.count * options.n_modes, in.length});
  Doubles by_alpha(centres.shape(0));
  without_gil(vmd_gradients, in, modes, centres.data(), options, by_alpha.mutable_data(),
              n_threads);
  return by_alpha;
}

py::tuple run_svmd(py::array spectra, size_t max_modes, double alpha, int n_threads) {
  const Rows in = view(spectra);
  require(in.length > 1 && max_modes > 0 && alpha > 0, "bad settings");
  Output modes(spectra, in.count * max_modes, in.length);
  auto centres = zeros<double>({in.count, max_modes});
  auto n_modes = zeros<int64_t>({in.count});
  auto n_iter = zeros<int64_t>({in.count});
  auto converged = zeros<bool>({in.count});
  const SvmdOutput out{modes.rows, centres.mutable_data(), n_modes.mutable_data(),
                       n_iter.mutable_data(), converged.mutable_data()};
  without_gil(svmd, in, max_modes, alpha, out, n_threads);
  return py::make_tuple(modes.array, centres, n_modes, n_iter, converged);
}

py::array run_meyer_bank(py::array spectra, Doubles edges, int n_threads) {
  const Rows in = view(spectra);
  require(edges.ndim() == 3 && size_t(edges.shape(0)) == in.count && edges.shape(2) == 2,
          "expected two edges for each row and boundary");
  Output bands(spectra, in.count * (edges.shape(1) + 1), in.length);
  without_gil(split_by_meyer_bank, in, edges.data(), bands.rows, n_threads);
  return bands.array;
}

EmdOptions emd_options(const py::object& settings) {
  EmdOptions options;
  read(settings, "max_imfs", options.max_imfs);
  read(settings, "max_sifts", options.max_sifts);
  read(settings, "tol", options.tol);
  return options;
}

struct Imfs {
  // Most signals leave IMFs unused, and from this size on NumPy's zeros cost nothing until they are
  // written. Smaller ones are reused memory, which one thread would have to clear.
  static constexpr size_t kFreeZeros = 32 << 20;  // bytes

  Imfs(Rows in, size_t max_imfs, const py::dtype& type, bool zeroed = true)
      : is_zeroed(zeroed),
        imfs(py::module_::import("numpy").attr(zeroed ? "zeros" : "empty")(
            py::make_tuple(in.count * max_imfs, in.length), type)),
        n_sifts(zeros<int64_t>({in.count, max_imfs})),
        unconverged(zeros<bool>({in.count, max_imfs})) {
    require(in.length <= kLongestSifted, "x has too many samples for EMD. Cut it into pieces.");
  }

  EmdOutput views() {
    EmdOutput out;
    out.imfs = view(imfs);
    out.n_sifts = n_sifts.mutable_data();
    out.unconverged = unconverged.mutable_data();
    out.are_imfs_zeroed = is_zeroed;
    return out;
  }

  bool is_zeroed;
  py::array imfs;
  py::array_t<int64_t> n_sifts;
  py::array_t<bool> unconverged;
};

py::tuple run_emd(py::array x, py::object settings, int n_threads) {
  const EmdOptions options = emd_options(settings);
  Imfs out(view(x), options.max_imfs, x.dtype(), x.nbytes() * options.max_imfs >= Imfs::kFreeZeros);
  Output residual(x);
  without_gil(emd, view(x), options, out.views(), residual.rows, n_threads);
  return py::make_tuple(out.imfs, residual.array, out.n_sifts, out.unconverged);
}

py::tuple run_memd(py::array x, py::array directions, py::object settings, int n_threads) {
  const EmdOptions options = emd_options(settings);
  require(view(x).count > 0 && view(x).count % view(directions).length == 0, "shapes differ");
  Imfs out(view(x), options.max_imfs, x.dtype());
  Output residual(x);
  without_gil(memd, view(x), view(directions), options, out.views(), residual.rows, n_threads);
  return py::make_tuple(out.imfs, residual.array, out.n_sifts, out.unconverged);
}

py::tuple run_emd_trials(py::array x, py::array noise, size_t n_trials, Doubles scales,
                         Doubles bounds, py::object settings, int n_threads) {
  const Rows in = view(x);
  Ensemble ensemble;
  ensemble.noise = view(noise);
  ensemble.n_trials = n_trials;
  ensemble.scales = scales.data();
  ensemble.bounds = bounds.data();
  require(ensemble.noise.length == in.length && 2 * ensemble.noise.count >= n_trials, "bad noise");
  require(size_t(scales.size()) == in.count && bounds.size() == scales.size(), "shapes differ");
  const EmdOptions options = emd_options(settings);
  Imfs out(in, options.max_imfs, py::dtype::of<double>());
  without_gil(sum_emd_trials, in, ensemble, options, out.views(), n_threads);
  return py::make_tuple(out.imfs, out.n_sifts, out.unconverged);
}

}  // namespace

void bind_decompositions(py::module_& module) {
  module.def("vmd", run_vmd);
  module.def("vmd_gradients", run_vmd_gradients);
  module.def("svmd", run_svmd);
  module.def("split_by_meyer_bank", run_meyer_bank);
  module.def("emd", run_emd);
  module.def("memd", run_memd);
  module.def("sum_emd_trials", run_emd_trials);
}

}  // namespace eegsieve
