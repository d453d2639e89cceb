#include "kernels/vmd/node_grid.hpp"

#include <cmath>

#include "support/simd.hpp"

namespace eegsieve {
namespace {

// What a panel may get wrong, relative to a mode, for the modes to end within 1e-6 of the dense
// sweep's. An error of the energy moves the centre, and adds up over the sweeps.
constexpr double kEnergyError = 1e-10;
constexpr double kGainError = 1e-8;

struct Polynomial {
  double terms[kNodes] = {};  // by rising power
};

struct Chebyshev {
  double nodes[kNodes];
  double to_series[kNodes][kNodes];  // coefficient m = sum over i of [m][i] * value at node i

  Polynomial basis[kNodes];

  Chebyshev() {
    basis[0].terms[0] = 1;
    basis[1].terms[1] = 1;
    for (size_t m = 2; m < kNodes; ++m)
      for (size_t p = 0; p <= m; ++p)
        basis[m].terms[p] = (p ? 2 * basis[m - 1].terms[p - 1] : 0) - basis[m - 2].terms[p];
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

  // By way of the series, whose late coefficients are so small that its powers do not cancel.
  Polynomial through(const double* values) const {
    Polynomial sum;
    for (size_t m = 0; m < kNodes; ++m) {
      const double share = coefficient(m, values);
      for (size_t p = 0; p < kNodes; ++p) sum.terms[p] += share * basis[m].terms[p];
    }
    return sum;
  }

  // The size of the last two coefficients.
  double tail(const double* values) const {
    return std::abs(coefficient(kNodes - 1, values)) + std::abs(coefficient(kNodes - 2, values));
  }
};

const Chebyshev kChebyshev;

// Where the bins from `bin` on lie in the panel's interval [-1, 1].
Vec position(const Panel& panel, size_t bin) {
  return (lane_numbers() + (bin - panel.centre())) * (1 / panel.radius());
}

// In bins.
double node_of(const Panel& panel, size_t i) {
  return panel.exact() ? panel.begin + i : panel.centre() + panel.radius() * kChebyshev.nodes[i];
}

// Interpolates a function from a panel's nodes to those of a part of it, or of all of it.
void carry_over(const Panel& whole, const double* values, const Panel& part, double* out) {
  if (part.begin == whole.begin && part.end == whole.end) {
    std::copy_n(values, kNodes, out);
    return;
  }
  const Polynomial polynomial = kChebyshev.through(values);
  double places[kNodes];
  for (size_t i = 0; i < kNodes; ++i)  // spare nodes may lie beyond the panel
    places[i] = std::min((node_of(part, i) - whole.centre()) / whole.radius(), 1.0);
  for (size_t i = 0; i < kNodes; i += kLanes) {
    Vec sum{};
    for (size_t p = kNodes; p-- > 0;) sum = sum * load(places + i) + polynomial.terms[p];
    store(out + i, sum);
  }
}

// Multiplies `count` bins from `bin` on by the polynomial. It reads into the slack of `from`, and
// `to` may be `from`.
void multiply(const Polynomial& polynomial, const Panel& panel, size_t bin, const double* from,
              size_t count, double* to) {
  constexpr size_t kWidth = 4;  // with even and odd powers apart, eight recurrences overlap
  const double* const terms = polynomial.terms;
  const auto multiply_some = [&](size_t j, double* products) {
    Vec x[kWidth], square[kWidth], even[kWidth], odd[kWidth];
    for (size_t w = 0; w < kWidth; ++w) {
      x[w] = position(panel, bin + j) + (w * kLanes) * (1 / panel.radius());
      square[w] = x[w] * x[w];
      even[w] = splat(terms[kNodes - 2]);
      odd[w] = splat(terms[kNodes - 1]);
    }
    for (size_t p = kNodes - 2; p > 0; p -= 2)
      for (size_t w = 0; w < kWidth; ++w) {
        even[w] = even[w] * square[w] + terms[p - 2];
        odd[w] = odd[w] * square[w] + terms[p - 1];
      }
    for (size_t w = 0; w < kWidth; ++w)
      store(products + w * kLanes, load(from + j + w * kLanes) * (even[w] + x[w] * odd[w]));
  };
  size_t j = 0;
  for (; j + kWidth * kLanes <= count; j += kWidth * kLanes) multiply_some(j, to + j);
  double last[kWidth * kLanes];
  multiply_some(j, last);
  std::copy_n(last, count - j, to + j);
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

void NodeGrid::refine(const std::vector<double>& errors, double limit, std::vector<double>& rows) {
  const size_t n_coarse = n_nodes();
  const std::vector<Panel> coarse = std::exchange(panels_, {});
  std::vector<size_t> parents;
  for (size_t p = 0; p < coarse.size(); ++p) {
    const size_t begin = coarse[p].begin;
    const size_t width = coarse[p].end - begin;
    if (errors[p] <= limit || coarse[p].exact())
      panels_.push_back(coarse[p]);
    else
      for_tiles(width, std::max(kNodes, ceil_div(width, 2)), [&](size_t at, size_t count) {
        panels_.push_back({begin + at, begin + at + count});
      });
    parents.resize(panels_.size(), p);
  }

  const size_t n_rows = rows.size() / n_coarse;
  std::vector<double> finer(n_rows * n_nodes());
  for (size_t row = 0; row < n_rows; ++row)
    for (size_t p = 0; p < panels_.size(); ++p)
      carry_over(coarse[parents[p]], &rows[row * n_coarse + parents[p] * kNodes], panels_[p],
                 &finer[row * n_nodes() + p * kNodes]);
  rows = std::move(finer);
}

void NodeGrid::fold(Rows spectra, double gain) {
  frequencies_ = Buffer(n_nodes());
  weights_ = Buffer(n_nodes());
  const double bin_width = 0.5 / spectra.length;
  for (size_t p = 0; p < panels_.size(); ++p) {
    Panel& panel = panels_[p];
    if (!panel.is_folded) fold_panel(panel, spectra, gain);
    std::copy_n(panel.weights, kNodes, weights_ + p * kNodes);
    for (size_t i = 0; i < kNodes; ++i)
      frequencies_[p * kNodes + i] = node_of(panel, i) * bin_width;
  }
}

void NodeGrid::fold_panel(Panel& panel, Rows spectra, double gain) {
  double* const power = power_;
  const auto read_power = [&](size_t begin, size_t n_bins) {
    std::fill_n(power, round_up(n_bins, kNodes), 0.0);
    for (size_t row = 0; row < spectra.count; ++row) {
      const double* const bins = spectra[row].peek(begin, n_bins, tile_, Edge::zeros);
      for (size_t j = 0; j < n_bins; ++j) power[j] += (gain * bins[j]) * (gain * bins[j]);
    }
  };
  if (panel.exact()) {
    read_power(panel.begin, panel.end - panel.begin);
    std::copy_n(power, kNodes, panel.weights);
  } else {
    Vec moments[kNodes] = {};
    for_tiles(panel.end - panel.begin, kTile, [&](size_t at, size_t n_bins) {
      read_power(panel.begin + at, n_bins);
      // The recurrences of several vectors overlap, and each moment is stored once for them all.
      for (size_t j = 0; j < n_bins; j += kNodes) {
        constexpr size_t kWidth = kNodes / kLanes;
        Vec twice[kWidth], term[kWidth], next[kWidth];
        for (size_t w = 0; w < kWidth; ++w) {
          const Vec x = position(panel, panel.begin + at + j + w * kLanes);
          twice[w] = x + x;
          term[w] = load(power + j + w * kLanes);
          next[w] = term[w] * x;
        }
        for (size_t m = 0; m < kNodes; ++m)
          for (size_t w = 0; w < kWidth; ++w) {
            moments[m] += term[w];
            term[w] = std::exchange(next[w], twice[w] * next[w] - term[w]);
          }
      }
    });
    for (size_t m = 0; m < kNodes; ++m) {
      const double moment = lane_sum(moments[m]);
      for (size_t i = 0; i < kNodes; ++i) panel.weights[i] += moment * kChebyshev.to_series[m][i];
    }
  }
  for (double weight : panel.weights) panel.energy += weight;
  panel.is_folded = true;
}

void NodeGrid::apply(const double* values, Row spectrum, Row out) {
  for (size_t p = 0; p < panels_.size(); ++p) {
    const Panel& panel = panels_[p];
    const double* const own = values + p * kNodes;
    // The values of full exact panels follow each other as their bins do.
    while (panel.exact() && panels_[p].is_full() && p + 1 < panels_.size() &&
           panels_[p + 1].exact())
      ++p;
    const Polynomial polynomial = panel.exact() ? Polynomial{} : kChebyshev.through(own);
    for_tiles(panels_[p].end - panel.begin, kTile, [&](size_t at, size_t n_bins) {
      const size_t begin = panel.begin + at;
      const double* const from = spectrum.peek(begin, n_bins, tile_, Edge::zeros);
      double* const to = out.place(begin, n_bins, tile_);
      if (panel.exact())
        for (size_t j = 0; j < n_bins; ++j) to[j] = from[j] * own[at + j];
      else
        multiply(polynomial, panel, begin, from, n_bins, to);
      out.commit(begin, n_bins, tile_);
    });
  }
}

void NodeGrid::raise_errors(const double* gains, double energy, double* errors) const {
  const double over_energy = 1 / energy;
  for (size_t p = 0; p < panels_.size(); ++p, gains += kNodes) {
    if (panels_[p].exact()) continue;
    double squares[kNodes];
    for (size_t i = 0; i < kNodes; ++i) squares[i] = gains[i] * gains[i];
    const double of_gain = kChebyshev.tail(gains) * (1 / kGainError);
    const double of_square = kChebyshev.tail(squares) * (1 / kEnergyError);
    const double excess = std::max(of_square, of_gain * of_gain);
    errors[p] = std::max(errors[p], panels_[p].energy * excess * over_energy);
  }
}

}  // namespace eegsieve
