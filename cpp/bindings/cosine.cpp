#include "bindings/arrays.hpp"
#include "kernels/dct/chirp_dct.hpp"
#include "kernels/dct/table_dct.hpp"

namespace eegsieve {
namespace {

using SharedPlan = std::shared_ptr<const ChirpPlan>;

py::capsule make_chirp_plan(size_t length, bool inverse) {
  require(length > 0, "expected a length");
  auto plan = std::make_unique<SharedPlan>(without_gil(plan_chirp_dct, length, inverse));
  return {plan.release(), [](void* held) { delete static_cast<SharedPlan*>(held); }};
}

py::array run_chirp_dct(py::array x, py::capsule held, bool in_place, int n_threads) {
  const ChirpPlan* const plan = held.get_pointer<SharedPlan>()->get();
  require(view(x).length == length_of(*plan), "the plan is for another length");
  py::array out = in_place ? x : Output(x).array;
  without_gil(chirp_dct, view(x), plan, view(out), n_threads);
  return out;
}

// The inverse overwrites `x`.
py::array run_table_dct(py::array x, size_t height, bool inverse, int n_threads) {
  require(height > 0 && view(x).length % height == 0, "the height must divide the length");
  py::array out = inverse ? x : Output(x).array;
  without_gil(table_dct, view(x), height, inverse, view(out), n_threads);
  return out;
}

}  // namespace

void bind_cosine(py::module_& module) {
  module.def("plan_chirp_dct", make_chirp_plan);
  module.def("chirp_dct", run_chirp_dct);
  module.def("table_dct", run_table_dct);
}

}  // namespace eegsieve
