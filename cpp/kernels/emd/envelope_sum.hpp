// The sum of many envelopes of a multichannel signal, over one stretch of time.
#pragma once

#include <vector>

#include "kernels/emd/cubic.hpp"
#include "kernels/emd/knots.hpp"

namespace eegsieve {

// Of a symmetric tridiagonal matrix, as ratios of its leading determinants. In that form no row has
// to wait for the division of the one before.
class Pivots {
 public:
  // Takes a row's diagonal, and the entry to its left.
  double next_inverse(double diagonal, double left) {
    if (determinant_ > kLarge) {
      determinant_ *= 1 / kLarge;
      before_ *= 1 / kLarge;
    }
    before_ = std::exchange(determinant_, diagonal * determinant_ - left * left * before_);
    return before_ / determinant_;
  }

 private:
  static constexpr double kLarge = 0x1p800;
  double determinant_ = 1;
  double before_ = 0;
};

// A signal's channels lie side by side for each sample, and fill whole vectors.
//
// A sum of cubic splines is itself one. So no envelope is evaluated: each adds its cubic at the
// start of every block, and at each knot the jump of its third derivative. The blocks are short,
// since stepping a cubic along loses digits with the cube of the distance.
//
// With `IsNarrow` the channels fill one vector, so that the loops over them vanish.
template <bool IsNarrow>
class EnvelopeSum {
 public:
  // `pitch` is the number of values for each sample, and `longest` the most samples in a stretch.
  EnvelopeSum(size_t pitch, size_t longest)
      : pitch_(pitch), cubics_(ceil_div(longest, kBlock) * 4 * pitch), jumps_(longest * pitch) {}

  void start(size_t begin, size_t count) {
    begin_ = begin;
    end_ = begin + count;
    std::fill_n(&jumps_[0], count * pitch(), 0.0);
    std::fill_n(&cubics_[0], ceil_div(count, kBlock) * 4 * pitch(), 0.0);
  }

  // Adds the natural spline through `h` at every other extremum from `parity`, 0 or 1, on.
  void add(const double* h, const Extrema& extrema, size_t parity) {
    place_knots(extrema, parity);
    solve(h);
    size_t piece = 0;
    for (Index time = begin_; time < end_; time += kBlock) {
      while (knots_[piece + 1].time <= time) ++piece;
      add_cubic(h, piece, time);
    }
    for (size_t knot = 1; knot + 1 < knots_.size(); ++knot)
      if (knots_[knot].time > begin_ && knots_[knot].time < end_) add_jump(knot);
  }

  // Calls take(place, sum) for each vector of the stretch, with its place in the signal.
  template <class Take>
  void evaluate(Take take) const {
    for_tiles(end_ - begin_, kBlock, [&](size_t first, size_t count) {
      for (size_t c = 0; c < pitch(); c += kLanes) {
        Cubic cubic;
        for (size_t power = 0; power < 4; ++power)
          cubic.terms[power] = load(cubics_at(first, power) + c);
        for (size_t t = first; t < first + count; ++t) {
          if (t > first) cubic.terms[3] += load(jumps_ + t * pitch() + c);
          take((begin_ + t) * pitch() + c, cubic[0]);
          cubic = shifted(cubic, splat(1));
        }
      }
    });
  }

 private:
  static constexpr size_t kBlock = 32;
  // Knots on either side of the stretch. Each further one has about a quarter of the pull.
  static constexpr size_t kMargin = 28;

  size_t pitch() const { return IsNarrow ? kLanes : pitch_; }
  double* cubics_at(size_t first, size_t power) const {
    return cubics_ + (first / kBlock * 4 + power) * pitch();
  }
  double* curves(size_t knot) { return curves_.data() + knot * pitch(); }
  const double* values(const double* h, size_t knot) const {
    return h + knots_[knot].sample * pitch();
  }

  void place_knots(const Extrema& extrema, size_t parity) {
    const Place* const places = extrema.places();
    const auto n_before = [&](Index time) {
      return size_t(std::lower_bound(places, places + extrema.size(), time) - places);
    };
    const size_t first = (std::max(n_before(begin_), 2 * kMargin) - 2 * kMargin) / 2 * 2 + parity;
    const size_t end = std::min(n_before(end_) + 2 * kMargin, extrema.size());
    const auto add = [&](Knot knot) { knots_.push_back(knot); };
    knots_.clear();
    if (first < 2) add_knots_before(extrema, first, add);
    const size_t count = (end - first + 1) / 2;
    knots_.resize(knots_.size() + count);
    Knot* const own = &knots_[knots_.size() - count];
    for (size_t i = 0; i < count; ++i) own[i].time = own[i].sample = places[first + 2 * i];
    if (end == extrema.size()) add_knots_after(extrema, first + 2 * (count - 1), add);
  }

  // Finds half the second derivatives. All channels share the matrix.
  void solve(const double* h) {
    const size_t stride = pitch();
    const size_t last = knots_.size() - 1;
    per_widths_.resize(last);
    factors_.assign(last, 0);
    if (curves_.size() <= last * pitch()) curves_.resize((last + 1) * pitch());
    std::fill_n(curves(0), pitch(), 0.0);
    std::fill_n(curves(last), pitch(), 0.0);
    for (size_t i = 0; i < last; ++i) per_widths_[i] = 1.0 / (knots_[i + 1].time - knots_[i].time);

    Pivots pivots;
    for (size_t i = 1; i < last; ++i) {
      const double left = double(knots_[i].time - knots_[i - 1].time);
      const double right = double(knots_[i + 1].time - knots_[i].time);
      const double pivot = pivots.next_inverse(2 * (left + right), left);
      factors_[i] = right * pivot;
      const double by_next = 3 * per_widths_[i] * pivot;
      const double by_last = 3 * per_widths_[i - 1] * pivot;
      const double by_curve = left * pivot;
      const double* const around[3] = {values(h, i - 1), values(h, i), values(h, i + 1)};
      double* const curve = curves(i);
      for (size_t c = 0; c < stride; c += kLanes) {
        const Vec here = load(around[1] + c);
        const Vec bend =
            by_next * (load(around[2] + c) - here) - by_last * (here - load(around[0] + c));
        store(curve + c, bend - by_curve * load(curve - stride + c));
      }
    }
    for (size_t i = last; --i > 0;) {
      const double factor = factors_[i];
      double* const curve = curves(i);
      for (size_t c = 0; c < stride; c += kLanes)
        store(curve + c, load(curve + c) - factor * load(curve + stride + c));
    }
  }

  void add_cubic(const double* h, size_t piece, Index time) {
    const size_t stride = pitch();
    const Vec width = splat(double(knots_[piece + 1].time - knots_[piece].time));
    const Vec per_width = splat(per_widths_[piece]);
    const Vec since = splat(double(time - knots_[piece].time));
    const double* const value = values(h, piece);
    const double* const next_value = values(h, piece + 1);
    const double* const curve = curves(piece);
    double* const sums = cubics_at(time - begin_, 0);
    for (size_t c = 0; c < stride; c += kLanes) {
      const Vec slope = (load(next_value + c) - load(value + c)) * per_width;
      const Cubic own = spline_piece(load(value + c), slope, load(curve + c),
                                     load(curve + stride + c), width, per_width);
      const Cubic cubic = shifted(own, since);
      for (size_t power = 0; power < 4; ++power)
        store(sums + power * stride + c, load(sums + power * stride + c) + cubic[power]);
    }
  }

  void add_jump(size_t knot) {
    const size_t stride = pitch();
    constexpr double kThird = 1.0 / 3;
    const double by_last = per_widths_[knot - 1] * kThird;
    const double by_next = per_widths_[knot] * kThird;
    const double* const curve = curves(knot);
    double* const jump = jumps_ + (knots_[knot].time - begin_) * pitch();
    for (size_t c = 0; c < stride; c += kLanes) {
      const Vec here = load(curve + c);
      const Vec change =
          by_next * (load(curve + stride + c) - here) - by_last * (here - load(curve - stride + c));
      store(jump + c, load(jump + c) + change);
    }
  }

  size_t pitch_;
  Index begin_ = 0;
  Index end_ = 0;
  Buffer cubics_;
  Buffer jumps_;  // of the cubic term
  std::vector<Knot> knots_;
  std::vector<double> per_widths_;
  std::vector<double> factors_;
  std::vector<double> curves_;
};

}  // namespace eegsieve
