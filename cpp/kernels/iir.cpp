// Zero-phase IIR filtering with one channel in each lane.
#include "kernels/filters.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kSteps = 256;
constexpr size_t kPitch = kSteps + 8;  // keeps the rows of a tile in different cache sets

// Transposed direct form II. Several sections per pass keep the FMA units busy.
template <size_t Sections>
void run_sections(const double* sos, double* state, double* first, Index step, size_t count) {
  Vec z[Sections][2];
  double c[Sections][6];
  std::memcpy(z, state, sizeof z);
  std::memcpy(c, sos, sizeof c);
  for (size_t t = 0; t < count; ++t) {
    double* const place = first + Index(t) * step;
    Vec x = load(place);
    for (size_t s = 0; s < Sections; ++s) {
      const Vec y = c[s][0] * x + z[s][0];
      z[s][0] = (c[s][1] * x + z[s][1]) - c[s][4] * y;
      z[s][1] = c[s][2] * x - c[s][5] * y;
      x = y;
    }
    store(place, x);
  }
  std::memcpy(state, z, sizeof z);
}

// A cascade that starts settled on its first input. That value is taken off the signal and its
// response added back, so a large offset costs no precision.
class Cascade {
 public:
  explicit Cascade(const std::vector<double>& sos)
      : sos_(sos), n_sections_(sos.size() / 6), state_(n_sections_ * 2 * kLanes) {
    for (size_t i = 0; i < sos.size(); i += 6)
      dc_gain_ *= (sos[i] + sos[i + 1] + sos[i + 2]) / (1 + sos[i + 4] + sos[i + 5]);
  }

  void settle(Vec level) {
    level_ = level;
    std::fill_n(&state_[0], n_sections_ * 2 * kLanes, 0.0);
  }

  void run(double* steps, size_t count, bool backward) {
    if (count == 0) return;
    shift(steps, count, -level_);
    double* const first = backward ? steps + (count - 1) * kLanes : steps;
    const Index step = backward ? -Index(kLanes) : Index(kLanes);
    constexpr decltype(&run_sections<1>) kPasses[] = {run_sections<1>, run_sections<2>,
                                                      run_sections<3>, run_sections<4>};
    for_tiles(n_sections_, 4, [&](size_t s, size_t n) {
      kPasses[n - 1](&sos_[6 * s], state_ + 2 * s * kLanes, first, step, count);
    });
    if (dc_gain_ != 0) shift(steps, count, level_ * dc_gain_);
  }

 private:
  static void shift(double* steps, size_t count, Vec by) {
    for (size_t i = 0; i < count * kLanes; i += kLanes) store(steps + i, load(steps + i) + by);
  }

  const std::vector<double>& sos_;
  size_t n_sections_;
  Buffer state_;
  double dc_gain_ = 1;
  Vec level_{};
};

class LaneFilter {
 public:
  LaneFilter(const std::vector<double>& sos, size_t pad)
      : cascade_(sos), pad_(pad), head_((pad + 1) * kLanes), tail_((pad + 1) * kLanes) {}

  void run(Rows x, Rows out, size_t first, size_t n_rows) {
    const size_t n = x.length;
    for (size_t lane = 0; lane < n_rows; ++lane) {
      const Row row = x[first + lane];
      for (size_t i = 0; i <= pad_; ++i) {
        head_[i * kLanes + lane] = 2 * row.at(0) - row.at(pad_ - i);
        tail_[i * kLanes + lane] = 2 * row.at(n - 1) - row.at(n - 1 - i);
      }
    }
    cascade_.settle(load(head_));
    cascade_.run(head_, pad_, false);
    for (size_t t = 0; t < n; t += kSteps) filter_tile(x, out, first, n_rows, t, false);
    cascade_.run(tail_ + kLanes, pad_, false);
    cascade_.settle(load(pad_ ? tail_ + pad_ * kLanes : steps_ + (n - 1) % kSteps * kLanes));
    cascade_.run(tail_ + kLanes, pad_, true);
    for (size_t tile = ceil_div(n, kSteps); tile-- > 0;)
      filter_tile(out, out, first, n_rows, tile * kSteps, true);
  }

 private:
  void filter_tile(Rows from, Rows to, size_t first, size_t n_rows, size_t begin, bool backward) {
    const size_t count = std::min(kSteps, from.length - begin);
    // A full group of doubles is transposed where it lies; any other goes through `rows_`.
    const bool direct = n_rows == kLanes && from[first].is_direct(begin, count);
    const size_t pitch = direct ? from.length : kPitch;
    const auto tile_of = [&](Rows rows) {
      return direct ? static_cast<double*>(rows[first].data) + begin : &rows_[0];
    };
    const double* const source = tile_of(from);
    double *const target = tile_of(to), *const steps = steps_;
    for (size_t lane = 0; !direct && lane < n_rows; ++lane)
      from[first + lane].read(begin, count, rows_ + lane * kPitch);
    for (size_t t = 0; t < count; t += kLanes)
      transpose(source + t, pitch, steps + t * kLanes, kLanes);
    // Many short streams, half of them backward, are beyond the hardware's own prefetching. The
    // next tile is asked for a row at a time, between parts of this one.
    const size_t next = backward ? begin - std::min(begin, kSteps) : begin + kSteps;
    const size_t part = ceil_div(count, n_rows);
    for (size_t lane = 0; lane < n_rows; ++lane) {
      from[first + lane].prefetch(next, kSteps);
      if (!backward) to[first + lane].prefetch(next, kSteps);
      const size_t at = std::min((backward ? n_rows - 1 - lane : lane) * part, count);
      cascade_.run(steps_ + at * kLanes, std::min(part, count - at), backward);
    }
    for (size_t t = 0; t < count; t += kLanes)
      transpose(steps + t * kLanes, kLanes, target + t, pitch);
    for (size_t lane = 0; !direct && lane < n_rows; ++lane)
      to[first + lane].write(begin, count, rows_ + lane * kPitch);
  }

  Cascade cascade_;
  size_t pad_;
  Buffer head_, tail_, rows_{kPitch * kLanes}, steps_{kSteps * kLanes};
};

}  // namespace

void sosfiltfilt(Rows x, const std::vector<double>& sos, size_t pad, Rows out, int n_threads) {
  const size_t group = std::clamp<size_t>(ceil_div(x.count, n_threads), 1, kLanes);
  parallel(ceil_div(x.count, group), n_threads, x.size() * sos.size() / 4.0, [&](Tasks& tasks) {
    LaneFilter filter(sos, pad);
    for (size_t task : tasks)
      filter.run(x, out, task * group, std::min(group, x.count - task * group));
  });
}

}  // namespace eegsieve
