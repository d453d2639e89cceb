// What every binding does: check, view, allocate, and release the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "support/rows.hpp"

namespace eegsieve {

namespace py = pybind11;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

inline void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

inline Rows view(const py::array& a) {
  const bool single = py::isinstance<py::array_t<float>>(a);
  require(single || py::isinstance<py::array_t<double>>(a), "expected float32 or float64");
  require(a.ndim() == 2 && a.shape(1) > 0 && (a.flags() & py::array::c_style),
          "expected contiguous rows of at least one sample");
  return {const_cast<void*>(a.data()), size_t(a.shape(0)), size_t(a.shape(1)), single};
}

inline Rows view_like(const py::array& a, Rows other) {
  const Rows rows = view(a);
  require(rows.count == other.count && rows.length == other.length, "shapes differ");
  return rows;
}

// A new array and its view.
struct Output {
  Output(const py::array& like, size_t count, size_t length)
      : array(like.dtype(), std::vector<size_t>{count, length}), rows(view(array)) {}
  explicit Output(const py::array& like) : Output(like, view(like).count, view(like).length) {}

  py::array array;
  Rows rows;
};

template <class Value>
py::array_t<Value> zeros(std::vector<size_t> shape) {
  py::array_t<Value> array(std::move(shape));
  std::fill_n(array.mutable_data(), array.size(), Value{});
  return array;
}

// Fills an option from the attribute of the same name.
template <class Value>
void read(const py::object& settings, const char* name, Value& option) {
  option = settings.attr(name).cast<Value>();
}

// The arguments are evaluated while the GIL is still held.
template <class Kernel, class... Arguments>
auto without_gil(Kernel kernel, const Arguments&... arguments) {
  const py::gil_scoped_release released;
  return kernel(arguments...);
}

void bind_artifacts(py::module_& module);
void bind_cosine(py::module_& module);
void bind_decompositions(py::module_& module);
void bind_features(py::module_& module);
void bind_filters(py::module_& module);
void bind_live(py::module_& module);
void bind_packing(py::module_& module);
void bind_rows(py::module_& module);
void bind_spectra(py::module_& module);
void bind_vmd_choice(py::module_& module);
void bind_wavelets(py::module_& module);

}  // namespace eegsieve
