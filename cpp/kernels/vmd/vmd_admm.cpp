#include "kernels/vmd/vmd_admm.hpp"

namespace eegsieve {
namespace {

// All modes pass over this many nodes while these are in the first-level cache.
constexpr size_t kNodesAtOnce = 512;
// AVX-512 divides slowly and has registers to spare. Narrower levels do neither.
constexpr bool kSharesDivisions = kLanes > 4;

// 1 + alpha (f - w)^2 for four vectors of nodes. Division is slow, so one serves all four.
struct Denominators {
  Vec value[4];
  Vec front;  // the product of the first two values
  Vec back;
  Vec over_all;

  Denominators(const double* place, double centre) {
    for (size_t w = 0; w < 4; ++w) {
      const Vec distance = centre - load(place + w * kLanes);
      value[w] = 1.0 + distance * distance;
    }
    front = value[0] * value[1];
    back = value[2] * value[3];
    over_all = 1.0 / (front * back);
  }
};

}  // namespace

Admm::Admm(Modes& modes, double tau, bool holds_first)
    : modes_(modes),
      tau_(tau),
      holds_first_(holds_first),
      places_(modes.nodes.count),
      moments_(modes.nodes.count),
      half_dual_(tau != 0 ? modes.nodes.count : 0),
      rest_(modes.nodes.count),
      sums_(modes.size()) {
  std::fill_n(&rest_[0], modes.nodes.count, 1.0);
  for (size_t i = 0; i < modes.nodes.count; ++i) {
    places_[i] = modes.nodes.frequencies[i] * modes.root_alpha;
    moments_[i] = modes.nodes.weights[i] * places_[i];
  }
}

void Admm::save(std::vector<double>& rows) const {
  const size_t count = modes_.nodes.count;
  rows.clear();
  for (size_t k = 0; k < modes_.size(); ++k)
    rows.insert(rows.end(), modes_.gains(k), modes_.gains(k) + count);
  if (tau_ != 0) rows.insert(rows.end(), &half_dual_[0], half_dual_ + count);
}

void Admm::restore(const std::vector<double>& rows) {
  const size_t count = modes_.nodes.count;
  for (size_t k = 0; k * count < rows.size(); ++k) {
    const double* const row = rows.data() + k * count;
    std::copy_n(row, count, k < modes_.size() ? modes_.gains(k) : &half_dual_[0]);
    for (size_t i = 0; i < count; ++i) rest_[i] -= row[i];
  }
}

void Admm::sweep(size_t watched) {
  std::fill(sums_.begin(), sums_.end(), Sums{});
  for_tiles(modes_.nodes.count, kNodesAtOnce, [&](size_t begin, size_t count) {
    for (size_t k = 0; k < modes_.size(); ++k)
      if (watched == kAllModes || watched == k)
        update_mode<true>(k, begin, begin + count);
      else
        update_mode<false>(k, begin, begin + count);
    if (tau_ != 0) ascend(begin, begin + count);
  });
  for (size_t k = 0; k < modes_.size(); ++k) {
    const double energy = lane_sum(sums_[k].energy);
    modes_.energies[k] = energy;
    if (energy == 0 || (holds_first_ && k == 0)) continue;
    modes_.centres[k] = lane_sum(sums_[k].moment) / (energy * modes_.root_alpha);
  }
}

template <bool Measure>
void Admm::update_mode(size_t mode, size_t begin, size_t end) {
  const double* const place = places_;
  const double* const moment = moments_;
  const double* const weight = modes_.nodes.weights;
  double* const gain = modes_.gains(mode);
  double* const rest = rest_;
  const double centre = modes_.centres[mode] * modes_.root_alpha;
  Sums sums = sums_[mode];
  const auto update = [&](size_t at, auto divided) {
    const Vec power = load(weight + at);
    const Vec before = load(gain + at);
    const Vec share = load(rest + at) + before;
    const Vec after = divided(share);
    store(gain + at, after);
    store(rest + at, share - after);
    const Vec square = after * after;
    sums.energy += power * square;
    sums.moment += load(moment + at) * square;
    if constexpr (Measure) sums.change += power * (after - before) * (after - before);
  };
  if constexpr (kSharesDivisions) {
    Denominators next(place + begin, centre);
    for (size_t i = begin; i < end; i += 4 * kLanes) {
      // The next division starts now, so that it overlaps with this step's arithmetic.
      const Denominators now = next;
      next = Denominators(place + i + 4 * kLanes, centre);
      const Vec over_front = now.over_all * now.back;
      const Vec over_back = now.over_all * now.front;
      const Vec inverse[4] = {over_front * now.value[1], over_front * now.value[0],
                              over_back * now.value[3], over_back * now.value[2]};
      for (size_t w = 0; w < 4; ++w)
        update(i + w * kLanes, [&](Vec share) { return share * inverse[w]; });
    }
  } else {
    for (size_t i = begin; i < end; i += 2 * kLanes)
      for (size_t at : {i, i + kLanes}) {
        const Vec distance = centre - load(place + at);
        update(at, [&](Vec share) { return share / (1.0 + distance * distance); });
      }
  }
  sums_[mode] = sums;
}

void Admm::ascend(size_t begin, size_t end) {
  for (size_t i = begin; i < end; i += kLanes) {
    const Vec step = -0.5 * tau_ * (load(rest_ + i) + load(half_dual_ + i));
    store(half_dual_ + i, load(half_dual_ + i) + step);
    store(rest_ + i, load(rest_ + i) - step);
  }
}

}  // namespace eegsieve
