#include "kernels/filters.hpp"
#include "support/simd.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kTogether = 8;  // outputs whose independent sums hide the latency of an FMA
constexpr size_t kTilesPerTask = 64;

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

// `count` is a multiple of kTogether. The first output has this phase and reads from `samples` on.
void filter_tile(const double* samples, size_t phase, const Polyphase& filter,
                 const PaddedBank& bank, size_t count, double* out) {
  const size_t up = filter.up, whole_step = filter.down / up, phase_step = filter.down % up;
  const size_t pitch = bank.pitch;
  for (size_t first = 0; first < count; first += kTogether) {
    const double* inputs[kTogether];
    const double* taps[kTogether];
    for (size_t j = 0; j < kTogether; ++j) {
      inputs[j] = samples;
      taps[j] = bank.taps + phase * pitch;
      phase += phase_step;
      const bool carries = phase >= up;
      phase -= carries * up;
      samples += whole_step + carries;
    }
    Vec sums[kTogether];
    for (Vec& sum : sums) sum = Vec{};
    if (up == 1) {  // all outputs share their taps, which halves the loads
      for (size_t k = 0; k < pitch; k += kLanes)
        for (size_t j = 0; j < kTogether; ++j) sums[j] += load(taps[0] + k) * load(inputs[j] + k);
    } else {
      for (size_t k = 0; k < pitch; k += kLanes)
        for (size_t j = 0; j < kTogether; ++j) sums[j] += load(taps[j] + k) * load(inputs[j] + k);
    }
    for (size_t j = 0; j < kTogether; j += kLanes) store_sums(out + first + j, sums + j);
  }
}

}  // namespace

void resample(Rows x, Polyphase filter, Rows out, int n_threads) {
  const PaddedBank bank(filter);
  const size_t tile = round_up(std::min(kTile, 2 * kTile * filter.up / filter.down + 1), kTogether);
  const size_t n_read = ceil_div(tile * filter.down, filter.up) + bank.pitch;
  const size_t stretch = kTilesPerTask * tile, stretches = ceil_div(out.length, stretch);
  parallel(x.count * stretches, n_threads, out.size() * (1 + bank.pitch / 8.0), [&](Tasks& tasks) {
    Buffer scratch(n_read), results(tile);
    for (size_t task : tasks) {
      const size_t row = task / stretches, start = task % stretches * stretch;
      for_tiles(std::min(stretch, out.length - start), tile, [&](size_t begin, size_t count) {
        const size_t time = filter.start + (start + begin) * filter.down;
        const Index oldest = Index(time / filter.up) - Index(filter.n_taps) + 1;
        const double* const samples = x[row].peek(oldest, n_read, scratch, Edge::zeros);
        filter_tile(samples, time % filter.up, filter, bank, round_up(count, kTogether), results);
        out[row].write(start + begin, count, results);
      });
    }
  });
}

}  // namespace eegsieve
