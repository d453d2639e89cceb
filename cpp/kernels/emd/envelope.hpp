// A natural cubic spline through a signal's maxima or minima.
#pragma once

#include "kernels/emd/extrema.hpp"

namespace eegsieve {

class Envelope {
 public:
  // For signals of `n` samples.
  explicit Envelope(size_t n) : n_(n) {}

  // There must be an extremum. Two are mirrored about each end, and the end sample joins them if it
  // lies outside. `sign` is 1 for the upper envelope and -1 for the lower.
  void place_knots(const double* h, const Places& extrema, double sign) {
    const size_t count = extrema.size();
    const size_t mirrored = std::min(kMirrored, count);
    reserve(count + 2 * (kMirrored + 1));
    double* const time = time_;
    double* const value = value_;
    size_t size = 0;
    const auto add = [&](Index t, Index from) {
      time[size] = t;
      value[size++] = h[from];
    };
    for (size_t i = mirrored; i-- > 0;) add(-extrema[i], extrema[i]);
    if (sign * h[0] > sign * h[extrema[0]]) add(0, 0);
    for (size_t i = 0; i < count; ++i) add(extrema[i], extrema[i]);
    if (sign * h[n_ - 1] > sign * h[extrema[count - 1]]) add(n_ - 1, n_ - 1);
    for (size_t i = count; i-- > count - mirrored;) add(2 * (n_ - 1) - extrema[i], extrema[i]);
    size_ = size;
    first_piece_ = mirrored - 1;
    end_piece_ = size - mirrored;
    for (size_t i = 0; i < kLanes; ++i) time[size + i] = time[size - 1] + i + 1;  // no 0 / 0
  }

  // Solves the tridiagonal systems for half the second derivatives. Each step of an elimination
  // waits for a division, so both envelopes are eliminated from both ends at once.
  static void solve(Envelope& a, Envelope& b) {
    a.find_slopes();
    b.find_slopes();
    Ends ends_a;
    Ends ends_b;
    const size_t n_steps = std::max(a.n_steps(), b.n_steps());
    for (size_t step = 1; step <= n_steps; ++step) {
      a.eliminate(step, ends_a);
      b.eliminate(step, ends_b);
    }
    a.meet(ends_a);
    b.meet(ends_b);
    for (size_t step = n_steps; step > 0; --step) {
      a.substitute(step, ends_a);
      b.substitute(step, ends_b);
    }
  }

  // Writes the n samples, and up to kSlack values beyond them.
  void evaluate(double* out) {
    find_coefficients();
    const size_t usual_width = n_ / (end_piece_ - first_piece_);
    const size_t usual_vectors = usual_width / kLanes;
    if (3 * usual_width <= 2 * kLanes)
      write_pieces<1>(out);
    else if (usual_vectors < 2)
      write_pieces<2>(out);
    else if (usual_vectors < 3)
      write_pieces<3>(out);
    else if (usual_vectors < 5)
      write_pieces<5>(out);
    else
      write_pieces<8>(out);
  }

 private:
  static constexpr size_t kMirrored = 2;

  // Row i, once eliminated: curve[i] + factor * curve[the next toward the middle] = value.
  struct Reduced {
    double factor = 0;
    double value = 0;
  };
  struct Ends {
    Reduced left;
    Reduced right;
  };

  void reserve(size_t n_knots) {
    if (n_knots <= capacity_) return;
    capacity_ = n_knots + n_knots / 4;
    for (Buffer* column : {&time_, &value_, &width_, &per_width_, &slope_, &curve_, &factor_})
      *column = Buffer(capacity_);
  }

  void find_slopes() {
    const double* const time = time_;
    const double* const value = value_;
    for (size_t i = 0, n = size_ - 1; i < n; i += kLanes) {
      const Vec width = load(time + i + 1) - load(time + i);
      const Vec per_width = 1 / width;
      store(width_ + i, width);
      store(per_width_ + i, per_width);
      store(slope_ + i, (load(value + i + 1) - load(value + i)) * per_width);
    }
    curve_[0] = 0;
    curve_[size_ - 1] = 0;
  }

  // The inner rows on each side of the middle. One or two are left between them.
  size_t n_steps() const { return (size_ - 3) / 2; }

  void reduce(size_t row, double outer, double inner, Reduced& last) {
    const double pivot = 1 / (2 * (outer + inner) - outer * last.factor);
    last.factor = inner * pivot;
    last.value = (3 * (slope_[row] - slope_[row - 1]) - outer * last.value) * pivot;
    factor_[row] = last.factor;
    curve_[row] = last.value;
  }

  void eliminate(size_t step, Ends& ends) {
    if (step > n_steps()) return;
    const size_t mirror = size_ - 1 - step;
    reduce(step, width_[step - 1], width_[step], ends.left);
    reduce(mirror, width_[mirror], width_[mirror - 1], ends.right);
  }

  // Solves the rows in the middle, and leaves in `ends` the solution next to each side.
  void meet(Ends& ends) {
    const size_t row = n_steps() + 1;
    const bool are_two = size_ % 2 == 0;
    if (are_two) reduce(row + 1, width_[row + 1], width_[row], ends.right);
    const double left = width_[row - 1];
    const double right = width_[row];
    const double known = left * ends.left.value + right * ends.right.value;
    const double pivot = 2 * (left + right) - left * ends.left.factor - right * ends.right.factor;
    curve_[row] = (3 * (slope_[row] - slope_[row - 1]) - known) / pivot;
    if (are_two) curve_[row + 1] -= factor_[row + 1] * curve_[row];
    ends.left.value = curve_[row];
    ends.right.value = curve_[row + are_two];
  }

  void substitute(size_t step, Ends& ends) {
    if (step > n_steps()) return;
    const size_t mirror = size_ - 1 - step;
    ends.left.value = curve_[step] - factor_[step] * ends.left.value;
    ends.right.value = curve_[mirror] - factor_[mirror] * ends.right.value;
    curve_[step] = ends.left.value;
    curve_[mirror] = ends.right.value;
  }

  // Turns `slope_` into each piece's linear coefficient, and `factor_` into its cubic one.
  void find_coefficients() {
    constexpr double kThird = 1.0 / 3;
    for (size_t i = 0, n = size_ - 1; i < n; i += kLanes) {
      const Vec curve = load(curve_ + i);
      const Vec next = load(curve_ + i + 1);
      store(slope_ + i, load(slope_ + i) - load(width_ + i) * (2 * curve + next) * kThird);
      store(factor_ + i, (next - curve) * load(per_width_ + i) * kThird);
    }
  }

  // Writes a piece from `begin`, where the times since its knot are `since`, to `end` or beyond.
  // The next piece overwrites what runs over. With the right number of vectors most pieces take one
  // round, which the CPU predicts.
  template <size_t Vectors>
  static void write_piece(const Vec (&cubic)[4], Vec since, double* begin, const double* end) {
    static_assert(Vectors * kLanes <= kSlack);
    const auto write_round = [&] {
      for (size_t w = 0; w < Vectors; ++w) {
        const Vec s = since + double(w * kLanes);
        store(begin + w * kLanes, cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3])));
      }
      begin += Vectors * kLanes;
    };
    write_round();
    while (begin < end) {
      since += double(Vectors * kLanes);
      write_round();
    }
  }

  template <size_t Vectors>
  void write_pieces(double* out) const {
    const double* const time = time_;
    const double* const columns[4] = {value_, slope_, curve_, factor_};
    const auto write = [&](size_t i, Vec since, Index begin, Index end) {
      const Vec cubic[4] = {splat(columns[0][i]), splat(columns[1][i]), splat(columns[2][i]),
                            splat(columns[3][i])};
      write_piece<Vectors>(cubic, since, out + begin, out + end);
    };
    // The first piece begins before the signal, and the last ends after it.
    const size_t last = end_piece_ - 1;
    Index begin = Index(time[first_piece_ + 1]);
    write(first_piece_, lane_numbers() - time[first_piece_], 0, begin);
    for (size_t i = first_piece_ + 1; i < last; ++i) {
      const Index end = Index(time[i + 1]);
      write(i, lane_numbers(), begin, end);
      begin = end;
    }
    write(last, lane_numbers(), begin, n_);
  }

  Index n_;
  size_t size_ = 0;
  size_t capacity_ = 0;
  size_t first_piece_ = 0;  // the pieces that hold samples
  size_t end_piece_ = 0;
  Buffer time_, value_, width_, per_width_, slope_, curve_, factor_;
};

}  // namespace eegsieve
