#include "kernels/rows/packing.hpp"

#include "bindings/arrays.hpp"
#include "support/strips.hpp"

namespace eegsieve {
namespace {

using Bytes = py::array_t<uint8_t, py::array::c_style>;
using Positions = py::array_t<int64_t, py::array::c_style | py::array::forcecast>;

template <class Real = double>
MatrixOf<Real> matrix_of(const py::array& a) {
  constexpr Index kSize = sizeof(Real);
  require(py::isinstance<py::array_t<Real>>(a) && a.ndim() == 2, "expected rows of floats");
  require((a.shape(1) < 2 || a.strides(1) == kSize) && a.strides(0) % kSize == 0,
          "expected neighbouring samples");
  Real* const data = static_cast<Real*>(const_cast<void*>(a.data()));
  return {data, size_t(a.shape(0)), size_t(a.shape(1)), a.strides(0) / kSize};
}

template <class Real>
void decode_into(const Bytes& bytes, const Packing& packing, size_t first, const Doubles& gains,
                 const Doubles& shifts, const py::array& out) {
  const auto rows = matrix_of<Real>(out);
  require(packing.offsets.size() == rows.count && size_t(gains.size()) == rows.count &&
              size_t(shifts.size()) == rows.count,
          "expected an offset, a gain and a shift for each row");
  require(fits(packing, first, rows.length, bytes.size()), "samples lie beyond the bytes");
  if (rows.count > 0)
    without_gil(decode<Real>, bytes.data(), packing, first, gains.data(), shifts.data(), rows);
}

}  // namespace

void bind_packing(py::module_& module) {
  using namespace py::literals;

  module.def(
      "decode",
      [](Bytes bytes, size_t type, bool big_endian, std::vector<size_t> offsets, size_t step,
         size_t per_record, size_t record_bytes, size_t first, Doubles gains, Doubles shifts,
         py::array out) {
        require(type <= size_t(SampleType::float64) && out.writeable(), "bad type or output");
        Packing packing;
        packing.type = SampleType(type);
        packing.big_endian = big_endian;
        packing.offsets = std::move(offsets);
        packing.step = step;
        packing.per_record = per_record;
        packing.record_bytes = record_bytes;
        const auto run = out.itemsize() == sizeof(float) ? decode_into<float> : decode_into<double>;
        run(bytes, packing, first, gains, shifts, out);
      },
      "bytes"_a, "type"_a, "big_endian"_a, "offsets"_a, "step"_a, "per_record"_a, "record_bytes"_a,
      "first"_a, "gains"_a, "shifts"_a, "out"_a);

  module.def(
      "interleave",
      [](py::array x, Doubles gains, std::vector<size_t> columns, Bytes frames) {
        const Matrix rows = matrix_of(x);
        require(frames.ndim() == 2 && size_t(frames.shape(0)) == rows.length, "bad frames");
        require(columns.size() == rows.count && size_t(gains.size()) == rows.count,
                "expected a column and a gain for each row");
        const size_t width = frames.shape(1) / sizeof(float);
        for (size_t column : columns) require(column < width, "column beyond the frame");
        without_gil(interleave, rows, gains.data(), columns, frames.mutable_data(), width);
      },
      "x"_a, "gains"_a, "columns"_a, "frames"_a.noconvert());

#ifdef EEGSIEVE_HAS_PREAD
  module.def(
      "read_strips",
      [](int descriptor, Positions starts, Bytes out) {
        require(out.ndim() == 2 && out.shape(0) == starts.size(), "expected a row for each strip");
        return without_gil(read_strips, descriptor, starts.data(), size_t(starts.size()),
                           size_t(out.shape(1)), out.mutable_data());
      },
      "descriptor"_a, "starts"_a, "out"_a.noconvert());
#endif
}

}  // namespace eegsieve
