// Zero-phase IIR filtering. A lane holds a short row, or a block of time of a long one.
#include "kernels/filters/cascade.hpp"
#include "kernels/filters/filters.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

constexpr size_t kSteps = 256;
constexpr size_t kPitch = kSteps + 8;     // keeps the rows of a tile in different cache sets
constexpr size_t kStreamsPrefetched = 4;  // rows that the hardware follows well by itself

// A block runs in from samples so early that their effect has decayed to this.
constexpr double kForgotten = 1e-17;
// Blocks pay if each is this many times as long as its run-in, and too long for the cache.
constexpr size_t kBlockPerRunIn = 3;
constexpr size_t kShortestBlock = 4096;

// The samples after which the slowest pole has decayed to kForgotten.
double memory_of(const std::vector<double>& sos) {
  double radius = 0.5;
  for (size_t i = 0; i < sos.size(); i += 6) {
    const double a1 = sos[i + 4];
    const double a2 = sos[i + 5];
    const double discriminant = a1 * a1 - 4 * a2;
    const bool is_complex = discriminant < 0;
    radius =
        std::max(radius, is_complex ? std::sqrt(a2) : (std::abs(a1) + std::sqrt(discriminant)) / 2);
  }
  const double delay = sos.size();  // each section holds samples back, however fast it decays
  return radius < 1 ? std::log(kForgotten) / std::log(radius) + delay : HUGE_VAL;
}

class LaneFilter {
 public:
  LaneFilter(const std::vector<double>& sos, size_t pad, size_t run_in)
      : cascade_(sos),
        pad_(pad),
        run_in_(run_in),
        head_((pad + 1) * kLanes),
        tail_((pad + kLanes) * kLanes),
        beyond_(run_in) {}

  // Up to kLanes rows.
  void run_rows(Rows x, Rows ends, Rows out) {
    const size_t n = x.length;
    for (size_t lane = 0; lane < x.count; ++lane)
      for (size_t i = 0; i <= pad_; ++i) {
        head_[i * kLanes + lane] = extended(x[lane], ends[lane], Index(i) - Index(pad_));
        tail_[i * kLanes + lane] = extended(x[lane], ends[lane], n + i);
      }
    cascade_.settle(load(head_));
    cascade_.run(head_, pad_, false);
    pass(x, out, false);
    cascade_.run(tail_, pad_, false);
    cascade_.settle(load(pad_ ? tail_ + (pad_ - 1) * kLanes : steps_ + (n - 1) % kSteps * kLanes));
    cascade_.run(tail_, pad_, true);
    pass(out, out, true);
  }

  // The transpose of run_rows. A filter that starts settled passes a constant at once. So its
  // transpose starts at rest, and adds to its last sample what the sum of its output still lacks.
  void run_adjoint(Rows x, Rows out) {
    is_summing_ = true;
    sum_in_ = sum_out_ = Vec{};
    cascade_.settle(Vec{});
    pass(x, out, false);
    const Vec due = sum_in_ * cascade_.dc_gain();
    ring_out(tail_, due, false);

    sum_out_ = Vec{};
    cascade_.settle(Vec{});
    filter_steps(tail_, pad_, true);
    pass(out, out, true);
    ring_out(head_, due * cascade_.dc_gain(), true);

    const size_t last = x.length - 1;
    for (size_t lane = 0; lane < x.count; ++lane) {
      const auto before = [&](size_t i) { return head_[(pad_ - i) * kLanes + lane]; };
      const auto after = [&](size_t i) { return tail_[(i - 1) * kLanes + lane]; };
      const auto add = [row = out[lane]](size_t i, double value) {
        value += row.at(i);
        row.write(i, 1, &value);
      };
      double sum_before = 0;
      double sum_after = 0;
      for (size_t i = 1; i <= pad_; ++i) {
        add(i, -before(i));
        add(last - i, -after(i));
        sum_before += before(i);
        sum_after += after(i);
      }
      add(0, 2 * sum_before);
      add(last, 2 * sum_after);
    }
  }

  // One row, cut into a block for each lane and fewer than kLanes samples that are left over.
  void run_blocks(Row x, Row ends, Row out) {
    constexpr size_t kLast = kLanes - 1;
    const size_t block = x.length / kLanes;
    const size_t end = kLanes * block;
    const Rows x_blocks{x.data, kLanes, block, x.single};
    const Rows out_blocks{out.data, kLanes, block, out.single};
    Row neighbours[kLanes];

    std::fill_n(beyond_.data(), run_in_, extended(x, ends, -Index(pad_)));
    for (size_t i = 1; i <= pad_; ++i) beyond_[run_in_ - i] = extended(x, ends, -Index(i));
    neighbours[0] = beyond_.row();
    for (size_t lane = 1; lane < kLanes; ++lane) neighbours[lane] = x.part(lane * block - run_in_);
    run_in(neighbours, false);
    pass(x_blocks, out_blocks, false);

    const size_t n_tail = x.length - end + pad_;
    for (size_t i = 0; i < n_tail; ++i)
      store(tail_ + i * kLanes, splat(extended(x, ends, end + i)));
    cascade_.run(tail_, n_tail, false);
    for (size_t i = 0; i < n_tail; ++i) beyond_[i] = tail_[i * kLanes + kLast];
    std::fill(beyond_ + n_tail, beyond_ + run_in_, n_tail ? beyond_[n_tail - 1] : out.at(end - 1));
    for (size_t lane = 0; lane < kLast; ++lane) neighbours[lane] = out_blocks[lane + 1];
    neighbours[kLast] = beyond_.row();
    run_in(neighbours, true);
    for (size_t i = 0; end + i < x.length; ++i) out.write(end + i, 1, steps_ + i * kLanes + kLast);
    pass(out_blocks, out_blocks, true);

    // As in a row that is not cut, a NaN anywhere reaches the start.
    for (size_t lane = 1; lane < kLanes; ++lane)
      if (const double first = out_blocks[lane].at(0); !std::isfinite(first))
        out.write(0, 1, &first);
  }

 private:
  // The given ends or SciPy's odd padding, and constant beyond, where the filter counts as settled.
  double extended(Row x, Row ends, Index i) const {
    const Index last = x.length - 1;
    if (ends.length && (i < 0 || i > last))
      return ends.at(i < 0 ? pad_ + i : pad_ + std::min<Index>(i - last, pad_) - 1);
    if (i < 0) return 2 * x.at(0) - x.at(std::min<Index>(-i, pad_));
    return i > last ? 2 * x.at(last) - x.at(last - std::min<Index>(i - last, pad_)) : x.at(i);
  }

  Vec sum_of(const double* steps, size_t count) const {
    Vec sum{};
    for (size_t t = 0; is_summing_ && t < count; ++t) sum += load(steps + t * kLanes);
    return sum;
  }

  void filter_steps(double* steps, size_t count, bool backward) {
    sum_in_ += sum_of(steps, count);
    cascade_.run(steps, count, backward);
    sum_out_ += sum_of(steps, count);
  }

  // Filters `pad_` zeros, and lets the last of them bring the sum of the output to `due`.
  void ring_out(double* steps, Vec due, bool backward) {
    std::fill_n(steps, pad_ * kLanes, 0.0);
    filter_steps(steps, pad_, backward);
    double* const last = backward ? steps : steps + (pad_ - 1) * kLanes;
    store(last, load(last) + (due - sum_out_));
  }

  template <class Visit>
  static void for_each_tile(size_t length, bool backward, Visit visit) {
    const size_t n_tiles = ceil_div(length, kSteps);
    for (size_t i = 0; i < n_tiles; ++i) {
      const size_t begin = (backward ? n_tiles - 1 - i : i) * kSteps;
      visit(begin, std::min(kSteps, length - begin));
    }
  }

  // Filters the first `run_in_` samples of each row for the state that this leaves.
  void run_in(const Row (&rows)[kLanes], bool backward) {
    for (size_t lane = 0; lane < kLanes; ++lane)
      head_[lane] = rows[lane].at(backward ? run_in_ - 1 : 0);
    cascade_.settle(load(head_));
    for_each_tile(run_in_, backward, [&](size_t begin, size_t count) {
      for (size_t lane = 0; lane < kLanes; ++lane)
        rows[lane].read(begin, count, rows_ + lane * kPitch);
      for (size_t t = 0; t < count; t += kLanes)
        transpose(rows_ + t, kPitch, steps_ + t * kLanes, kLanes);
      cascade_.run(steps_, count, backward);
    });
  }

  void pass(Rows from, Rows to, bool backward) {
    for_each_tile(from.length, backward, [&](size_t begin, size_t count) {
      filter_tile(from, to, begin, count, backward);
    });
  }

  void filter_tile(Rows from, Rows to, size_t begin, size_t count, bool backward) {
    // A full group of doubles is transposed where it lies; any other goes through `rows_`.
    const bool direct = from.count == kLanes && from[0].is_direct(begin, count);
    const size_t pitch = direct ? from.length : kPitch;
    const double* const source = direct ? static_cast<double*>(from.data) + begin : rows_.data();
    double* const target = direct ? static_cast<double*>(to.data) + begin : rows_.data();
    double* const steps = steps_;
    for (size_t lane = 0; !direct && lane < from.count; ++lane)
      from[lane].read(begin, count, rows_ + lane * kPitch);
    for (size_t t = 0; t < count; t += kLanes)
      transpose(source + t, pitch, steps + t * kLanes, kLanes);
    if constexpr (kLanes <= kStreamsPrefetched) {
      filter_steps(steps_, count, backward);
    } else {
      // The next tile is asked for a row at a time, between parts of this one.
      const size_t next = backward ? begin - std::min(begin, kSteps) : begin + kSteps;
      const size_t part = ceil_div(count, from.count);
      for (size_t lane = 0; lane < from.count; ++lane) {
        from[lane].prefetch(next, kSteps);
        if (!backward) to[lane].prefetch(next, kSteps);
        const size_t at = std::min((backward ? from.count - 1 - lane : lane) * part, count);
        filter_steps(steps_ + at * kLanes, std::min(part, count - at), backward);
      }
    }
    for (size_t t = 0; t < count; t += kLanes)
      transpose(steps + t * kLanes, kLanes, target + t, pitch);
    for (size_t lane = 0; !direct && lane < from.count; ++lane)
      to[lane].write(begin, count, rows_ + lane * kPitch);
  }

  Cascade cascade_;
  size_t pad_;
  size_t run_in_;
  Buffer head_;
  Buffer tail_;
  Buffer beyond_;
  Buffer rows_{kPitch * kLanes};
  Buffer steps_{kSteps * kLanes};
  bool is_summing_ = false;
  Vec sum_in_{};
  Vec sum_out_{};
};

double work_of(Rows x, const std::vector<double>& sos) { return x.size() * sos.size() / 4.0; }

// Calls run(filter, first, count) for groups of rows that fit the lanes.
template <class Run>
void in_lanes(Rows x, const std::vector<double>& sos, size_t pad, int n_threads, Run run) {
  const size_t group = std::clamp<size_t>(ceil_div(x.count, n_threads), 1, kLanes);
  parallel(ceil_div(x.count, group), n_threads, work_of(x, sos), [&](Tasks& tasks) {
    LaneFilter filter(sos, pad, 0);
    for (size_t task : tasks) run(filter, task * group, group);
  });
}

}  // namespace

void sosfiltfilt(Rows x, const std::vector<double>& sos, size_t pad, Rows ends, Rows out,
                 int n_threads) {
  // Only the length and the filter decide, so that no result depends on its batch or the threads.
  const double run_in = memory_of(sos) + pad + kLanes;
  if (x.length / kLanes >= std::max<double>(kBlockPerRunIn * run_in, kShortestBlock))
    return parallel(x.count, n_threads, work_of(x, sos), [&](Tasks& tasks) {
      LaneFilter filter(sos, pad, size_t(run_in));
      for (size_t row : tasks) filter.run_blocks(x[row], ends[row], out[row]);
    });

  in_lanes(x, sos, pad, n_threads, [&](LaneFilter& filter, size_t first, size_t count) {
    filter.run_rows(x.some(first, count), ends.some(first, count), out.some(first, count));
  });
}

void sosfiltfilt_adjoint(Rows x, const std::vector<double>& sos, size_t pad, Rows out,
                         int n_threads) {
  in_lanes(x, sos, pad, n_threads, [&](LaneFilter& filter, size_t first, size_t count) {
    filter.run_adjoint(x.some(first, count), out.some(first, count));
  });
}

}  // namespace eegsieve
