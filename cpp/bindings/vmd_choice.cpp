#include "kernels/vmd/vmd_choice.hpp"

#include "bindings/arrays.hpp"

namespace eegsieve {
namespace {

BandRows band_rows(const Doubles& energies, const Doubles& centroids, const Doubles& sizes,
                   double width) {
  require(energies.ndim() == 2 && energies.shape(1) > 0 && width > 0, "expected rows of bands");
  require(centroids.size() == energies.size() && sizes.size() == energies.shape(1),
          "shapes differ");
  BandRows bands;
  bands.energies = energies.data();
  bands.centroids = centroids.data();
  bands.sizes = sizes.data();
  bands.n_signals = energies.shape(0);
  bands.n_bands = energies.shape(1);
  bands.width = width;
  return bands;
}

VmdSearch search_of(const py::object& settings) {
  VmdSearch search;
  read(settings, "min_modes", search.min_modes);
  read(settings, "max_modes", search.max_modes);
  read(settings, "alphas", search.alphas);
  read(settings, "resolution", search.resolution);
  read(settings, "dc", search.dc);
  read(settings, "max_centre", search.max_centre);
  read(settings, "min_energy", search.min_energy);
  require(search.min_modes > 0 && search.min_modes <= search.max_modes, "bad numbers of modes");
  require(!search.alphas.empty() && search.resolution > 0, "bad alphas or resolution");
  return search;
}

py::tuple run_choose(Doubles energies, Doubles centroids, Doubles sizes, double width,
                     py::object settings, int n_threads) {
  const BandRows bands = band_rows(energies, centroids, sizes, width);
  const VmdSearch search = search_of(settings);
  auto n_modes = zeros<int64_t>({bands.n_signals});
  auto alpha = zeros<double>({bands.n_signals});
  auto centres = zeros<double>({bands.n_signals, search.max_modes});
  auto unexplained = zeros<double>({bands.n_signals, search.max_modes});
  auto risks = zeros<double>({bands.n_signals, search.alphas.size()});
  VmdChoices out;
  out.n_modes = n_modes.mutable_data();
  out.alpha = alpha.mutable_data();
  out.centres = centres.mutable_data();
  out.unexplained = unexplained.mutable_data();
  out.risks = risks.mutable_data();
  without_gil(choose_vmd, bands, search, out, n_threads);
  return py::make_tuple(n_modes, alpha, centres, unexplained, risks);
}

py::array run_average(Doubles energies, Doubles centroids, Doubles sizes, double width,
                      py::object settings, int n_threads) {
  const BandRows bands = band_rows(energies, centroids, sizes, width);
  auto gains = zeros<double>({bands.n_signals, bands.n_bands + 1});
  without_gil(average_vmd_gains, bands, search_of(settings), gains.mutable_data(), n_threads);
  return gains;
}

}  // namespace

void bind_vmd_choice(py::module_& module) {
  module.def("choose_vmd", run_choose);
  module.def("average_vmd_gains", run_average);
}

}  // namespace eegsieve
