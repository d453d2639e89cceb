#include <string>

#include "bindings/arrays.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

std::vector<std::string> supported_levels() {
  std::vector<std::string> levels{"baseline"};
#if defined(__GNUC__) && defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return levels;
  levels.push_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    levels.push_back("avx512");
#endif
  return levels;
}

void raise_pending_signal() {
  const py::gil_scoped_acquire held;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

}  // namespace
}  // namespace eegsieve

PYBIND11_MODULE(_core, module) {
  using namespace eegsieve;
  set_interrupt_check(raise_pending_signal);
  module.def("supported_levels", supported_levels);
  module.def("borrow_team",
             [](uintptr_t address) { borrow_team(reinterpret_cast<Team>(address)); });
  bind_artifacts(module);
  bind_cosine(module);
  bind_decompositions(module);
  bind_features(module);
  bind_filters(module);
  bind_live(module);
  bind_packing(module);
  bind_rows(module);
  bind_spectra(module);
  bind_vmd_choice(module);
  bind_wavelets(module);
}
