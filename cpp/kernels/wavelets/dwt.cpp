// The decimated transform in polyphase form: even and odd samples are two inputs or outputs.
#include "kernels/filters/correlate.hpp"
#include "kernels/wavelets/shrink.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

class Polyphase {
 public:
  explicit Polyphase(const FilterBank& bank) : half_(bank.length() / 2) {
    for (size_t k = 0; k < half_; ++k) {
      const size_t last = bank.length() - 1 - 2 * k;
      analysis_.insert(analysis_.end(), {bank.dec_lo[last], bank.dec_hi[last],
                                         bank.dec_lo[last - 1], bank.dec_hi[last - 1]});
      synthesis_.insert(synthesis_.end(), {bank.rec_lo[last - 1], bank.rec_lo[last],
                                           bank.rec_hi[last - 1], bank.rec_hi[last]});
    }
  }

  void analyse(Row x, Row approx, Row detail) {
    for_tiles(approx.length, kSteps, [&](size_t begin, size_t count) {
      const size_t n_pairs = count + half_ - 1;
      const Index start = 2 * (Index(begin + 1) - Index(half_));
      const double* const samples = x.peek(start, 2 * n_pairs, samples_, Edge::symmetric);
      double* const evens = even_;
      double* const odds = odd_;
      for (size_t t = 0; t < n_pairs; t += kLanes) {
        Vec even, odd;
        unzip(load(samples + 2 * t), load(samples + 2 * t + kLanes), even, odd);
        store(evens + t, even);
        store(odds + t, odd);
      }
      correlate<2, 2>({evens, odds}, analysis_.data(), half_, 1,
                      {approx.place(begin, count, low_), detail.place(begin, count, high_)}, count);
      approx.commit(begin, count, low_);
      detail.commit(begin, count, high_);
    });
  }

  void synthesise(Row approx, Row detail, Row out) {
    for_tiles(out.length, 2 * kSteps, [&](size_t begin, size_t count) {
      const size_t n_pairs = ceil_div(count, 2);
      const size_t needed = n_pairs + half_ - 1;
      double* const evens = even_;
      double* const odds = odd_;
      correlate<2, 2>({approx.peek(begin / 2, needed, low_, Edge::zeros),
                       detail.peek(begin / 2, needed, high_, Edge::zeros)},
                      synthesis_.data(), half_, 1, {evens, odds}, n_pairs);
      double* const samples = out.place(begin, count, samples_);
      for (size_t t = 0; t < n_pairs; t += kLanes) {
        Vec first, second;
        zip(load(evens + t), load(odds + t), first, second);
        store(samples + 2 * t, first);
        store(samples + 2 * t + kLanes, second);
      }
      out.commit(begin, count, samples_);
    });
  }

 private:
  static constexpr size_t kSteps = kTile / 2;
  size_t half_;
  std::vector<double> analysis_, synthesis_;
  Buffer samples_{2 * (kSteps + half_)};
  Buffer even_{kSteps + half_};
  Buffer odd_{kSteps + half_};
  Buffer low_{kSteps + half_};
  Buffer high_{kSteps + half_};
};

// Walks the tree depth first, so that it holds one pair of nodes per level. The first pair has its
// own memory; the rest borrow the output row, which is idle until the last step, if they fit.
class TreeDenoiser {
 public:
  TreeDenoiser(const FilterBank& bank, Rows out, size_t levels, bool packets, Threshold rule)
      : filters_(bank), packets_(packets), rule_(rule) {
    size_t length = out.length;
    size_t end = 0;
    for (size_t level = 0; level < levels; ++level) {
      length = bank.decimated(length);
      nodes_.push_back({end, length, round_up(length, kLanes)});
      end += 2 * nodes_.back().pitch;
    }
    first_borrowing_ = out.single ? levels : 1;
    while (first_borrowing_ < levels && end - nodes_[first_borrowing_].start > out.length)
      ++first_borrowing_;
    n_owned_ = first_borrowing_ < levels ? nodes_[first_borrowing_].start : end;
    owned_ = Buffer(n_owned_);
  }

  void run(Row x, Row out, size_t level = 0, bool slowest = true) {
    if (level == 0) borrowed_ = static_cast<double*>(out.data);
    const Pair& pair = nodes_[level];
    double* const low =
        level < first_borrowing_ ? owned_ + pair.start : borrowed_ + (pair.start - n_owned_);
    double* const high = low + pair.pitch;
    const Row approx{low, pair.length, false};
    const Row detail{high, pair.length, false};
    filters_.analyse(x, approx, detail);
    if (level == 0) threshold_ = resolve(rule_, detail);
    const bool deeper = level + 1 < nodes_.size();
    if (deeper)
      run(approx, approx, level + 1, slowest);
    else if (!slowest)
      shrink_values(low, approx.length, threshold_, rule_.hard);
    if (deeper && packets_)
      run(detail, detail, level + 1, false);
    else
      shrink_values(high, detail.length, threshold_, rule_.hard);
    filters_.synthesise(approx, detail, out);
  }

 private:
  struct Pair {
    size_t start, length, pitch;
  };

  Polyphase filters_;
  bool packets_;
  Threshold rule_;
  double threshold_ = 0;
  std::vector<Pair> nodes_;
  size_t first_borrowing_, n_owned_;
  Buffer owned_;
  double* borrowed_ = nullptr;
};

}  // namespace

void dwt_step(Rows x, const FilterBank& bank, Rows approx, Rows detail, int n_threads) {
  parallel(x.count, n_threads, 3.0 * x.size(), [&](Tasks& tasks) {
    Polyphase filters(bank);
    for (size_t row : tasks) filters.analyse(x[row], approx[row], detail[row]);
  });
}

void idwt_step(Rows approx, Rows detail, const FilterBank& bank, Rows out, int n_threads) {
  parallel(out.count, n_threads, 3.0 * out.size(), [&](Tasks& tasks) {
    Polyphase filters(bank);
    for (size_t row : tasks) filters.synthesise(approx[row], detail[row], out[row]);
  });
}

void shrink(Rows x, const double* thresholds, bool hard, Rows out, int n_threads) {
  parallel(x.count, n_threads, x.size(), [&](Tasks& tasks) {
    Buffer tile(kTile);
    for (size_t row : tasks)
      for_tiles(x.length, kTile, [&](size_t begin, size_t count) {
        x[row].read(begin, count, tile);
        shrink_values(tile.data(), count, thresholds[row], hard);
        out[row].write(begin, count, tile);
      });
  });
}

void dwt_denoise(Rows x, const FilterBank& bank, size_t levels, bool packets, Threshold threshold,
                 Rows out, int n_threads) {
  parallel(x.count, n_threads, 12.0 * x.size(), [&](Tasks& tasks) {
    TreeDenoiser denoiser(bank, out, levels, packets, threshold);
    for (size_t row : tasks) denoiser.run(x[row], out[row]);
  });
}

}  // namespace eegsieve
