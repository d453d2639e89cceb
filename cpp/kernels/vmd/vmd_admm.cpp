#include "kernels/vmd/vmd_admm.hpp"

namespace eegsieve {
namespace {

// All modes pass over this many nodes while these are in the first-level cache.
constexpr size_t kNodesAtOnce = 512;
// AVX-512 divides slowly and has registers to spare. Narrower levels do neither.
constexpr bool kSharesDivisions = kLanes > 4;

// 1 + alpha (f - w)^2 for four vectors of nodes. Division is slow, so one serves all four.
struct Denominators {
  Vec distance[4];
  Vec value[4];
  Vec front;  // the product of the first two values
  Vec back;
  Vec over_all;

  Denominators(const double* frequency, double root_alpha, double centre) {
    for (size_t w = 0; w < 4; ++w) {
      distance[w] = load(frequency + w * kLanes) * root_alpha - centre;
      value[w] = 1.0 + distance[w] * distance[w];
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
      half_dual_(tau != 0 ? modes.nodes.count : 0),
      rest_(modes.nodes.count),
      sums_(modes.size()) {
  std::fill_n(&rest_[0], modes.nodes.count, 1.0);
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
    modes_.centres[k] += lane_sum(sums_[k].moment) / (energy * modes_.root_alpha);
  }
}

template <bool Measure>
void Admm::update_mode(size_t mode, size_t begin, size_t end) {
  const double* const frequency = modes_.nodes.frequencies;
  const double* const weight = modes_.nodes.weights;
  double* const gain = modes_.gains(mode);
  double* const rest = rest_;
  const double root_alpha = modes_.root_alpha;
  const double centre = modes_.centres[mode] * root_alpha;
  Sums sums = sums_[mode];
  const auto update = [&](size_t at, Vec distance, auto divided) {
    const Vec power = load(weight + at);
    const Vec before = load(gain + at);
    const Vec share = load(rest + at) + before;
    const Vec after = divided(share);
    store(gain + at, after);
    store(rest + at, share - after);
    const Vec energy = power * after * after;
    sums.energy += energy;
    sums.moment += energy * distance;
    if constexpr (Measure) sums.change += power * (after - before) * (after - before);
  };
  if constexpr (kSharesDivisions) {
    Denominators next(frequency + begin, root_alpha, centre);
    for (size_t i = begin; i < end; i += 4 * kLanes) {
      // The next division starts now, so that it overlaps with this step's arithmetic.
      const Denominators now = next;
      next = Denominators(frequency + i + 4 * kLanes, root_alpha, centre);
      const Vec over_front = now.over_all * now.back;
      const Vec over_back = now.over_all * now.front;
      const Vec inverse[4] = {over_front * now.value[1], over_front * now.value[0],
                              over_back * now.value[3], over_back * now.value[2]};
      for (size_t w = 0; w < 4; ++w)
        update(i + w * kLanes, now.distance[w], [&](Vec share) { return share * inverse[w]; });
    }
  } else {
    for (size_t i = begin; i < end; i += 2 * kLanes)
      for (size_t at : {i, i + kLanes}) {
        const Vec distance = load(frequency + at) * root_alpha - centre;
        update(at, distance, [&](Vec share) { return share / (1.0 + distance * distance); });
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
