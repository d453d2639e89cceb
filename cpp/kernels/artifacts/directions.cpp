// The strongest eigenvectors of a small symmetric matrix. Householder's reflections make it
// tridiagonal, and implicit QL steps diagonal. Only the wanted vectors go back through these, which
// makes it three times as quick as a full decomposition.
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "kernels/artifacts/artifacts.hpp"
#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kMostStepsPerValue = 60;

struct Rotation {
  size_t index;  // it mixes this coordinate with the next
  double cosine, sine;
};

class Decomposition {
 public:
  Decomposition(const double* matrix, size_t n)
      : n_(n), pitch_(round_up(n, kLanes)), rows_(n * pitch_), values_(n), beside_(n) {
    for (size_t i = 0; i < n * n; ++i) scale_ = std::max(scale_, std::abs(matrix[i]));
    for (size_t i = 0; i < n; ++i)
      for (size_t j = 0; j < n; ++j) row(i)[j] = matrix[i * n + j] / scale_;
    for (size_t i = n; i-- > 1;) reflect(i);
    values_[0] = row(0)[0];
    rotations_.reserve(2 * n * n);
    for (size_t first = 0; first < n; ++first) isolate(first);
  }

  double value(size_t i) const { return values_[i] * scale_; }

  // Turns a unit vector in each lane into the eigenvector of that index.
  void restore(double* vectors) const {
    for (auto turn = rotations_.rbegin(); turn != rotations_.rend(); ++turn) {
      double* const place = vectors + turn->index * kLanes;
      const Vec own = load(place);
      const Vec next = load(place + kLanes);
      store(place, turn->cosine * own + turn->sine * next);
      store(place + kLanes, turn->cosine * next - turn->sine * own);
    }
    for (size_t i = 2; i < n_; ++i) {
      Vec overlap{};
      for (size_t j = 0; j < i; ++j) overlap += row(i)[j] * load(vectors + j * kLanes);
      for (size_t j = 0; j < i; ++j)
        store(vectors + j * kLanes, load(vectors + j * kLanes) - row(i)[j] * overlap);
    }
  }

 private:
  double* row(size_t i) const { return rows_ + i * pitch_; }

  static double dot(const double* a, const double* b, size_t count) {
    Vec sum{};
    for (size_t j = 0; j < count; j += kLanes) sum += load(a + j) * load(b + j);
    return lane_sum(sum);
  }

  // Clears row i up to the entry beside the diagonal, by I - u u'. The row then holds u.
  void reflect(size_t i) {
    double* const u = row(i);
    values_[i] = u[i];
    std::fill(u + i, u + pitch_, 0.0);
    const double length = std::copysign(std::sqrt(dot(u, u, i)), u[i - 1]);
    if (i == 1 || std::abs(length) < std::numeric_limits<double>::epsilon() / 1024) {
      beside_[i - 1] = u[i - 1];
      std::fill_n(u, i, 0.0);
      return;
    }
    beside_[i - 1] = -length;
    u[i - 1] += length;
    const double gain = 1 / std::sqrt(length * u[i - 1]);
    for (size_t j = 0; j < i; ++j) u[j] *= gain;

    double* const image = image_;
    for (size_t j = 0; j < i; ++j) image[j] = dot(row(j), u, i);
    std::fill(image + i, image + pitch_, 0.0);
    const double half = dot(u, image, i) / 2;
    for (size_t j = 0; j < i; ++j) image[j] -= half * u[j];
    for (size_t j = 0; j < i; ++j) {
      double* const target = row(j);
      const double of_u = u[j];
      const double of_image = image[j];
      for (size_t k = 0; k < i; k += kLanes)
        store(target + k, load(target + k) - of_u * load(image + k) - of_image * load(u + k));
    }
  }

  // Takes steps until this value has no entry beside it. The matrix has a size of 1.
  void isolate(size_t first) {
    for (size_t count = 0; count < kMostStepsPerValue; ++count) {
      size_t last = first;
      while (last + 1 < n_ && std::abs(beside_[last]) > std::numeric_limits<double>::epsilon())
        ++last;
      if (last == first) return;
      step(first, last);
    }
    throw std::domain_error("the eigenvalues did not converge");
  }

  // With Wilkinson's shift, the bulge is chased from the last row up to the first.
  void step(size_t first, size_t last) {
    const double gap = (values_[first + 1] - values_[first]) / (2 * beside_[first]);
    const double root = gap + std::copysign(std::sqrt(gap * gap + 1), gap);
    double pivot = values_[last] - values_[first] + beside_[first] / root;
    double sine = 1, cosine = 1, moved = 0;
    for (size_t i = last; i-- > first;) {
      const double bulge = sine * beside_[i];
      const double coupling = cosine * beside_[i];
      const double length = std::sqrt(bulge * bulge + pivot * pivot);
      beside_[i + 1] = length;
      if (length == 0) {
        values_[i + 1] -= moved;
        beside_[last] = 0;
        return;
      }
      sine = bulge / length;
      cosine = pivot / length;
      const double below = values_[i + 1] - moved;
      const double mixed = (values_[i] - below) * sine + 2 * cosine * coupling;
      moved = sine * mixed;
      values_[i + 1] = below + moved;
      pivot = cosine * mixed - coupling;
      rotations_.push_back({i, cosine, sine});
    }
    values_[first] -= moved;
    beside_[first] = pivot;
    beside_[last] = 0;
  }

  size_t n_;
  size_t pitch_;
  Buffer rows_;
  std::vector<double> values_;
  std::vector<double> beside_;  // entry i lies between rows i and i + 1
  Buffer image_{pitch_};
  double scale_ = std::numeric_limits<double>::min();
  std::vector<Rotation> rotations_;
};

}  // namespace

size_t strongest_directions(const double* matrix, size_t n, double least, size_t most,
                            double* values, double* directions) {
  const Decomposition whole(matrix, n);
  std::vector<size_t> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [&](size_t a, size_t b) { return whole.value(a) > whole.value(b); });
  size_t count = 0;
  for (; count < std::min(most, n) && whole.value(order[count]) > least; ++count)
    values[count] = whole.value(order[count]);
  for_tiles(count, kLanes, [&](size_t first, size_t n_lanes) {
    const Buffer vectors(n * kLanes);
    for (size_t lane = 0; lane < n_lanes; ++lane) vectors[order[first + lane] * kLanes + lane] = 1;
    whole.restore(vectors);
    for (size_t lane = 0; lane < n_lanes; ++lane)
      for (size_t i = 0; i < n; ++i)
        directions[(first + lane) * n + i] = vectors[i * kLanes + lane];
  });
  return count;
}

}  // namespace eegsieve
