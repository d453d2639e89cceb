// Between rows of samples and a few numbers for each frame of them.
#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kVectorsAtOnce = 5;  // their sums are independent, which hides the latency

// In double, with rows of `pitch` that end in zeros, and whole vectors' worth of rows.
Buffer padded(Rows terms, size_t pitch) {
  Buffer values(round_up(terms.count, kLanes) * pitch);
  for (size_t k = 0; k < terms.count; ++k) terms[k].read(0, terms.length, values + k * pitch);
  return values;
}

size_t frame_length(Row row, size_t begin, size_t size) {
  return begin + 2 * size > row.length ? row.length - begin : size;
}

}  // namespace

void frame_steps(const std::vector<Row>& rows, size_t size, double* out) {
  const Buffer scratch(2 * size);
  for (const Row& row : rows)
    for (size_t begin = 0; begin + size <= row.length; begin += size) {
      const size_t first = begin - (begin > 0);
      const size_t n_steps = begin + frame_length(row, begin, size) - first - 1;
      const double* const x = row.peek(first, n_steps + 1, scratch, Edge::zeros);
      const auto steps = [&](size_t t) { return vabs(load(x + t + 1) - load(x + t)); };
      Vec peaks{}, others{};
      double peak = 0;
      if (n_steps >= 2 * kLanes) {
        for (size_t t = 0; t < n_steps; t += 2 * kLanes) {
          const size_t at = std::min(t, n_steps - 2 * kLanes);  // the last ones overlap
          peaks = vmax(peaks, steps(at));
          others = vmax(others, steps(at + kLanes));
        }
      } else {
        for (size_t t = 0; t < n_steps; ++t) peak = std::max(peak, std::abs(x[t + 1] - x[t]));
      }
      *out++ = std::max(peak, lane_max(vmax(peaks, others)));
    }
}

void frame_sums(const std::vector<Row>& rows, Rows terms, double* out) {
  const size_t size = terms.length, pitch = round_up(size, kLanes);
  const Buffer values = padded(terms, pitch), scratch(size);
  for (const Row& row : rows)
    for (size_t begin = 0; begin + size <= row.length; begin += size) {
      const double* const x = row.peek(begin, size, scratch, Edge::zeros);
      for_tiles(terms.count, kLanes, [&](size_t first, size_t n_terms) {
        Vec sums[kLanes] = {};
        for (size_t t = 0; t < size; t += kLanes)
          for (size_t k = 0; k < kLanes; ++k)
            sums[k] += load(x + t) * load(values + (first + k) * pitch + t);
        double totals[kLanes];
        store(totals, lane_sums(sums));
        for (size_t k = 0; k < kLanes; ++k)
          if (k < n_terms) *out++ = totals[k];
      });
    }
}

void subtract_frames(const std::vector<Row>& rows, size_t size, const double* weights, Rows terms,
                     Rows out) {
  constexpr size_t kAtOnce = kVectorsAtOnce * kLanes;
  const size_t pitch = round_up(terms.length, kAtOnce);
  const Buffer values = padded(terms, pitch), scratch(pitch), result(pitch);
  for (size_t i = 0; i < rows.size(); ++i)
    for (size_t begin = 0; begin + size <= out.length; begin += size, weights += terms.count) {
      const size_t count = frame_length(rows[i], begin, size);
      const double* const x = rows[i].peek(begin, count, scratch, Edge::zeros);
      double* const y = out[i].place(begin, count, result);
      for (size_t t = 0; t < count; t += kAtOnce) {
        Vec rest[kVectorsAtOnce];
        for (size_t j = 0; j < kVectorsAtOnce; ++j) rest[j] = load(x + t + j * kLanes);
        for (size_t k = 0; k < terms.count; ++k)
          for (size_t j = 0; j < kVectorsAtOnce; ++j)
            rest[j] -= weights[k] * load(values + k * pitch + t + j * kLanes);
        for (size_t j = 0; j < kVectorsAtOnce; ++j) store(y + t + j * kLanes, rest[j]);
      }
      out[i].commit(begin, count, result);
    }
}

}  // namespace eegsieve
