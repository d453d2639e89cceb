// The mean of a signal's two envelopes, which is one cubic from each extremum to the next.
#pragma once

#include "kernels/emd/envelope.hpp"

namespace eegsieve {

class MeanEnvelope {
 public:
  // For signals of `n` samples.
  explicit MeanEnvelope(size_t n)
      : n_(n), most_pairs_(std::min(n, kWindow + 2 * kMargin) / 2 + 1) {}

  // Writes `h` less the mean to `out`, which is another array. Both need their slack. It calls
  // written(count) whenever the first `count` samples are done.
  template <class Written>
  void subtract(const double* h, const Extrema& extrema, double* out, Written written) {
    const Place* const places = extrema.places();
    const size_t window = std::min(round_up(extrema.size() * kWindowSamples / n_ + 1, 2), kWindow);
    for_tiles(extrema.size(), window, [&](size_t begin, size_t count) {
      const size_t lead = std::min(begin, kMargin);
      const size_t end = std::min(begin + count + kMargin, extrema.size());
      even_.place_knots(extrema, begin - lead, end);
      odd_.place_knots(extrema, begin - lead + 1, end);
      Envelope::solve(even_, odd_);
      if (begin == 0) write_first_piece(h, places[0], out);
      find_pieces(even_.first_own() + lead / 2, odd_.first_own() + lead / 2, count);
      const Index stop = begin + count < extrema.size() ? places[begin + count] : Index(n_);
      write_window({h, out, places + begin, count, stop});
      written(stop);
    });
  }

 private:
  // Extrema are taken in windows, whose knots and samples stay in the cache. A knot's pull falls by
  // half or more at each further one, so none beyond the margin changes a digit.
  static constexpr size_t kWindow = 2048;
  static constexpr size_t kWindowSamples = 16'384;
  static constexpr size_t kMargin = 128;

  struct Window {
    const double* h;
    double* out;
    const Place* starts;
    size_t count;
    Index stop;  // where the last piece ends
  };

  static Cubic mean_of(const Cubic& a, const Cubic& b) {
    return {0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1]), 0.5 * (a[2] + b[2]), 0.5 * (a[3] + b[3])};
  }

  // Two vectors of pieces at a time: those that start at even extrema, then those at odd ones.
  void find_pieces(size_t even_knot, size_t odd_knot, size_t count) {
    for (size_t i = 0; 2 * i < count; i += kLanes) {
      const Cubic even = even_.pieces(even_knot + i);
      const Cubic odd = odd_.pieces(odd_knot + i);
      const Cubic odd_before = odd_.pieces(odd_knot + i - 1);
      const Vec even_time = even_.times(even_knot + i);
      const Vec since_odd = even_time - odd_.times(odd_knot + i - 1);
      const Vec since_even = odd_.times(odd_knot + i) - even_time;
      const Cubic from_even = mean_of(even, shifted(odd_before, since_odd));
      const Cubic from_odd = mean_of(odd, shifted(even, since_even));
      for (size_t power = 0; power < 4; ++power) {
        Vec first, second;
        zip(from_even[power], from_odd[power], first, second);
        store(coefficients(power) + 2 * i, first);
        store(coefficients(power) + 2 * i + kLanes, second);
      }
    }
  }

  double* coefficients(size_t power) const { return coefficients_ + power * pitch_; }

  // It begins before the signal.
  void write_first_piece(const double* h, Index end, double* out) const {
    const auto at_start = [](const Envelope& envelope) {
      const size_t knot = envelope.first_own() - 1;
      return shifted(envelope.pieces(knot), -envelope.times(knot));
    };
    Cubic cubic = mean_of(at_start(even_), at_start(odd_));
    for (Vec& term : cubic.terms) term = splat(first_lane(term));
    write_piece<1>(cubic, h, out, 0, end);
  }

  // Writes from `begin` to `end` or beyond. The next piece overwrites what runs over. With the
  // right number of vectors most pieces take one round, which the CPU predicts.
  template <size_t Vectors>
  static void write_piece(const Cubic& cubic, const double* h, double* out, Index begin,
                          Index end) {
    static_assert(Vectors * kLanes <= kSlack);
    const auto write_round = [&](Vec since) {
      for (size_t w = 0; w < Vectors; ++w, begin += kLanes)
        store(out + begin, load(h + begin) - value_of(cubic, since + double(w * kLanes)));
    };
    Vec since = lane_numbers();
    write_round(since);
    while (begin < end) write_round(since += double(Vectors * kLanes));
  }

  template <size_t Vectors>
  void write_pieces(Window window) const {
    const double* const columns[4] = {coefficients(0), coefficients(1), coefficients(2),
                                      coefficients(3)};
    const auto write = [&](size_t i, Index end) {
      const Cubic cubic = {splat(columns[0][i]), splat(columns[1][i]), splat(columns[2][i]),
                           splat(columns[3][i])};
      write_piece<Vectors>(cubic, window.h, window.out, window.starts[i], end);
    };
    for (size_t i = 0; i + 1 < window.count; ++i) write(i, window.starts[i + 1]);
    write(window.count - 1, window.stop);
  }

  void write_window(Window window) const {
    const double usual_vectors = double(window.stop - window.starts[0]) / (window.count * kLanes);
    if (usual_vectors < 0.7)
      write_pieces<1>(window);
    else if (usual_vectors < 1.5)
      write_pieces<2>(window);
    else if (usual_vectors < 2.2)
      write_pieces<3>(window);
    else if (usual_vectors < 3.2)
      write_pieces<4>(window);
    else if (usual_vectors < 5)
      write_pieces<6>(window);
    else
      write_pieces<8>(window);
  }

  size_t n_;
  size_t most_pairs_;
  size_t pitch_ = 2 * round_up(most_pairs_, kLanes);
  Envelope even_{most_pairs_};  // through the first extremum, the third, and so on
  Envelope odd_{most_pairs_};
  Buffer coefficients_{4 * pitch_};
};

}  // namespace eegsieve
