#include "kernels/filters/filters.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kTogether = 8;  // outputs whose independent sums hide the latency of an FMA
constexpr size_t kOutputsPerTask = 1 << 16;

// The bank with zeros after each row's taps, up to whole vectors.
struct PaddedBank {
  explicit PaddedBank(const Polyphase& filter)
      : pitch(round_up(filter.n_taps, kLanes)), taps(filter.up * pitch) {
    for (size_t phase = 0; phase < filter.up; ++phase)
      std::copy_n(filter.bank + phase * filter.n_taps, filter.n_taps, taps + phase * pitch);
  }
  size_t pitch;
  Buffer taps;
};

// Stores the sum of each of kLanes vectors.
inline void store_sums(double* to, Vec* sums) {
  swap_blocks<1>(sums, std::make_index_sequence<kLanes>{});
  Vec total = sums[0];
  for (size_t lane = 1; lane < kLanes; ++lane) total += sums[lane];
  store(to, total);
}

// Outputs that lie `up` apart share their taps, and their samples lie `down` apart.
// This computes `n_periods` such.
void filter_phase(const double* samples, size_t down, const double* taps, size_t pitch,
                  size_t n_periods, double* out, size_t up) {
  size_t first = 0;
  for (; first + kTogether <= n_periods; first += kTogether) {
    Vec sums[kTogether];
    for (Vec& sum : sums) sum = Vec{};
    for (size_t k = 0; k < pitch; k += kLanes)
      for (size_t j = 0; j < kTogether; ++j)
        sums[j] += load(taps + k) * load(samples + (first + j) * down + k);
    double totals[kTogether];
    for (size_t j = 0; j < kTogether; j += kLanes) store_sums(totals + j, sums + j);
    for (size_t j = 0; j < kTogether; ++j) out[(first + j) * up] = totals[j];
  }
  for (; first < n_periods; ++first) {
    Vec sum{};
    for (size_t k = 0; k < pitch; k += kLanes)
      sum += load(taps + k) * load(samples + first * down + k);
    out[first * up] = lane_sum(sum);
  }
}

}  // namespace

void resample(Rows x, Polyphase filter, Rows out, int n_threads) {
  const PaddedBank bank(filter);
  const size_t up = filter.up;
  const size_t down = filter.down;
  const size_t most_periods = round_up(kTile / std::max(up, down) + 1, kTogether);
  const size_t tile = most_periods * up;
  const size_t stretch = round_up(kOutputsPerTask, tile);
  const size_t stretches = ceil_div(out.length, stretch);
  parallel(x.count * stretches, n_threads, out.size() * (1 + bank.pitch / 8.0), [&](Tasks& tasks) {
    Buffer scratch((most_periods + 1) * down + bank.pitch);
    Buffer results(tile);
    for (size_t task : tasks) {
      const size_t row = task / stretches;
      const size_t start = task % stretches * stretch;
      for_tiles(std::min(stretch, out.length - start), tile, [&](size_t begin, size_t count) {
        const size_t n_periods = ceil_div(count, up);
        const size_t time = filter.start + (start + begin) * down;
        const Index oldest = Index(time / up) - Index(filter.n_taps) + 1;
        const size_t n_read = ceil_div(n_periods * std::min(up, count) * down, up) + bank.pitch + 1;
        const double* samples = x[row].peek(oldest, n_read, scratch, Edge::zeros);
        const size_t whole_step = down / up;
        const size_t phase_step = down % up;
        for (size_t slot = 0, phase = time % up; slot < std::min(up, count); ++slot) {
          const double* const taps = bank.taps + phase * bank.pitch;
          filter_phase(samples, down, taps, bank.pitch, n_periods, results + slot, up);
          phase += phase_step;
          const bool carries = phase >= up;
          phase -= carries * up;
          samples += whole_step + carries;
        }
        out[row].write(start + begin, count, results);
      });
    }
  });
}

}  // namespace eegsieve
