// A natural cubic spline through a signal's maxima or minima.
#pragma once

#include "kernels/emd/cubic.hpp"
#include "kernels/emd/knots.hpp"

namespace eegsieve {

class Envelope {
 public:
  explicit Envelope(size_t most_extrema) : capacity_(most_extrema + 2 * kMostEndKnots) {}

  // Takes every other extremum from `first` until `end`, of which there must be one.
  void place_knots(const Extrema& extrema, size_t first, size_t end) {
    const auto add = [&](Knot knot) {
      time_[size_] = knot.time;
      value_[size_++] = knot.value;
    };
    size_ = 0;
    if (first < 2) add_knots_before(extrema, first, add);
    first_own_ = size_;
    const size_t count = (end - first + 1) / 2;
    copy_every_other(extrema.places() + first, count, time_ + size_);
    copy_every_other(extrema.values() + first, count, value_ + size_);
    size_ += count;
    if (end == extrema.size()) add_knots_after(extrema, first + 2 * (count - 1), add);
    store(time_ + size_, time_[size_ - 1] + 1 + lane_numbers());  // no 0 / 0
  }

  // The knot of extremum `first`.
  size_t first_own() const { return first_own_; }

  // These give a knot in each lane, from `knot` on. The pieces need solve().
  Vec times(size_t knot) const { return load(time_ + knot); }
  Cubic pieces(size_t knot) const {
    return spline_piece(load(value_ + knot), load(slope_ + knot), load(curve_ + knot),
                        load(curve_ + knot + 1), load(width_ + knot), load(per_width_ + knot));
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

 private:
  // Row i, once eliminated: curve[i] + factor * curve[the next toward the middle] = value.
  struct Reduced {
    double factor = 0;
    double value = 0;
  };
  struct Ends {
    Reduced left;
    Reduced right;
  };

  template <class Value>
  static void copy_every_other(const Value* from, size_t count, double* to) {
    for (size_t i = 0; i < count; ++i) to[i] = from[2 * i];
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

  size_t capacity_;
  size_t size_ = 0;
  size_t first_own_ = 0;
  Buffer time_{capacity_};
  Buffer value_{capacity_};
  Buffer width_{capacity_};
  Buffer per_width_{capacity_};
  Buffer slope_{capacity_};
  Buffer curve_{capacity_};
  Buffer factor_{capacity_};
};

}  // namespace eegsieve
