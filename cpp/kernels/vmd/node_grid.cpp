#include "kernels/vmd/node_grid.hpp"

#include <cmath>

#include "support/simd.hpp"

namespace eegsieve {
namespace {

constexpr size_t kPartsPerSplit = 3;  // each restart is costly, so one split should suffice

struct Chebyshev {
  double nodes[kNodes];
  double to_series[kNodes][kNodes];  // coefficient m = sum over i of [m][i] * value at node i

  Chebyshev() {
    for (size_t i = 0; i < kNodes; ++i) {
      const double angle = std::acos(-1.0) * (i + 0.5) / kNodes;
      nodes[i] = std::cos(angle);
      for (size_t m = 0; m < kNodes; ++m)
        to_series[m][i] = std::cos(m * angle) * (m ? 2 : 1) / kNodes;
    }
  }

  double coefficient(size_t m, const double* values) const {
    Vec sum{};
    for (size_t i = 0; i < kNodes; i += kLanes) sum += load(to_series[m] + i) * load(values + i);
    return lane_sum(sum);
  }
};

const Chebyshev kChebyshev;

// Where the bins from `bin` on lie in the panel's interval [-1, 1].
Vec position(const Panel& panel, size_t bin) {
  return (lane_numbers() + (bin - panel.centre())) * (1 / panel.radius());
}

}  // namespace

void NodeGrid::lay_out(size_t n_bins, size_t n_panels) {
  panels_.clear();
  for (size_t begin = 0; begin < n_bins; begin = panels_.back().end) {
    // The first panel is always exact: it holds the offset, which can dwarf all the rest.
    const double along = n_panels ? double(panels_.size()) / n_panels : 0;
    const size_t end = std::max(begin + kNodes, size_t(n_bins * along * along));
    panels_.push_back({begin, std::min(end, n_bins)});
  }
}

void NodeGrid::refine(const std::vector<bool>& marked) {
  std::vector<Panel> finer;
  for (size_t p = 0; p < panels_.size(); ++p) {
    const size_t begin = panels_[p].begin;
    const size_t width = panels_[p].end - begin;
    for_tiles(width, marked[p] ? std::max(kNodes, ceil_div(width, kPartsPerSplit)) : width,
              [&](size_t at, size_t count) { finer.push_back({begin + at, begin + at + count}); });
  }
  panels_ = std::move(finer);
}

void NodeGrid::fold(Rows spectra, size_t first, size_t count, double gain) {
  frequencies_ = Buffer(n_nodes());
  weights_ = Buffer(n_nodes());
  double* const tile = tile_;
  double* const power = power_;
  const auto read_power = [&](size_t begin, size_t n_bins) {
    std::fill_n(power, round_up(n_bins, kNodes), 0.0);
    for (size_t row = first; row < first + count; ++row) {
      spectra[row].read(begin, n_bins, tile);
      for (size_t j = 0; j < n_bins; ++j) power[j] += (gain * tile[j]) * (gain * tile[j]);
    }
  };
  const double bin_width = 0.5 / spectra.length;
  for (size_t p = 0; p < panels_.size(); ++p) {
    Panel& panel = panels_[p];
    double* const frequency = frequencies_ + p * kNodes;
    double* const weight = weights_ + p * kNodes;
    if (panel.exact()) {
      read_power(panel.begin, panel.end - panel.begin);
      for (size_t i = 0; i < kNodes; ++i) {
        frequency[i] = (panel.begin + i) * bin_width;
        weight[i] = power[i];
      }
    } else {
      Vec moments[kNodes] = {};
      for_tiles(panel.end - panel.begin, kTile, [&](size_t at, size_t n_bins) {
        read_power(panel.begin + at, n_bins);
        for (size_t j = 0; j < n_bins; j += kLanes) {
          const Vec x = position(panel, panel.begin + at + j);
          const Vec twice = x + x;
          Vec term = load(power + j);
          Vec next = term * x;
          for (size_t m = 0; m < kNodes; ++m) {
            moments[m] += term;
            term = std::exchange(next, twice * next - term);
          }
        }
      });
      for (size_t m = 0; m < kNodes; ++m) {
        const double moment = lane_sum(moments[m]);
        for (size_t i = 0; i < kNodes; ++i) weight[i] += moment * kChebyshev.to_series[m][i];
        frequency[m] = (panel.centre() + panel.radius() * kChebyshev.nodes[m]) * bin_width;
      }
    }
    panel.energy = 0;
    for (size_t i = 0; i < kNodes; ++i) panel.energy += weight[i];
  }
}

void NodeGrid::apply(const double* values, Row spectrum, Row out) {
  constexpr size_t kWidth = 4;
  double* const tile = tile_;
  for (const Panel& panel : panels_) {
    double series[kNodes];
    if (!panel.exact())
      for (size_t m = 0; m < kNodes; ++m) series[m] = kChebyshev.coefficient(m, values);
    for_tiles(panel.end - panel.begin, kTile, [&](size_t at, size_t n_bins) {
      spectrum.read(panel.begin + at, n_bins, tile);
      if (panel.exact())
        for (size_t j = 0; j < n_bins; ++j) tile[j] *= values[j];
      else
        for (size_t j = 0; j < n_bins; j += kWidth * kLanes) {  // Clenshaw's recurrence
          Vec twice[kWidth], b1[kWidth], b2[kWidth];
          for (size_t w = 0; w < kWidth; ++w) {
            twice[w] = 2 * position(panel, panel.begin + at + j + w * kLanes);
            b1[w] = b2[w] = Vec{};
          }
          for (size_t m = kNodes - 1; m > 0; --m)
            for (size_t w = 0; w < kWidth; ++w)
              b2[w] = std::exchange(b1[w], twice[w] * b1[w] + (series[m] - b2[w]));
          for (size_t w = 0; w < kWidth; ++w) {
            double* const bins = tile + j + w * kLanes;
            store(bins, load(bins) * (0.5 * twice[w] * b1[w] + (series[0] - b2[w])));
          }
        }
      out.write(panel.begin + at, n_bins, tile);
    });
    values += kNodes;
  }
}

std::pair<double, double> NodeGrid::tails(const double* values) {
  double squares[kNodes];
  for (size_t i = 0; i < kNodes; ++i) squares[i] = values[i] * values[i];
  const auto tail = [](const double* v) {
    return std::abs(kChebyshev.coefficient(kNodes - 1, v)) +
           std::abs(kChebyshev.coefficient(kNodes - 2, v));
  };
  return {tail(values), tail(squares)};
}

}  // namespace eegsieve
