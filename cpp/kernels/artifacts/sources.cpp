// Estimates an artifact's sources in each band, and subtracts what the brain cannot account for.
// A lane is one source in one band, band after band.
#include "kernels/artifacts/lane_filter.hpp"

namespace eegsieve {
namespace {

class Removal {
 public:
  Removal(Moments x, const BandSources& given)
      : x_(x),
        given_(given),
        n_(given.n_sources),
        n_lanes_(given.n_bands * n_),
        padded_(round_up(n_, kFloats)),
        pitch_(round_up(n_lanes_ - n_ + std::max(padded_, n_ + kRowsAtOnce), Point::kSize)),
        first_(x.count * pitch_),
        second_(x.count * pitch_),
        mixing_(n_lanes_ * x.width) {}

  void run() {
    const Padded filters(given_.filters, x_.width, n_lanes_, 1, x_.width);
    filters.times({x_.data, x_.width, 1}, x_.count, first_.data(), pitch_);
    for (size_t t = 0; t < x_.count; ++t)
      std::fill(moment(first_, t) + filters.pitch, moment(first_, t + 1), 0.0f);
    split();
    for (size_t band = 0; band < given_.n_bands; ++band) {
      const std::vector<double> rotation = decorrelate(band);
      weigh(band, rotation);
    }
    const Padded mixing(mixing_.data(), n_lanes_, x_.width, x_.width, 1);
    subtract_where_open(x_, {first_.data(), pitch_, 1}, mixing, given_.gates, given_.n_bands);
  }

 private:
  static constexpr size_t kRowsAtOnce = 4;
  static constexpr size_t kTerms = 256;  // so many are summed precisely in float32
  static constexpr Index kReach = 4;     // hops, of the triangle over which a power is averaged

  float* moment(const Scratch& lanes, size_t t) const { return lanes.data() + t * pitch_; }

  // From the first buffer to the second, by overlapping transforms.
  void split() {
    LaneFilter filter(given_.size);
    for (size_t lane = 0; lane < pitch_; lane += Point::kSize) {
      const bool is_used = lane < n_lanes_;
      if (is_used)
        filter.choose(given_.responses, n_, lane, std::min(Point::kSize, n_lanes_ - lane));
      for_tiles(x_.count, given_.size - 2 * given_.margin, [&](size_t begin, size_t count) {
        for (size_t t = 0; is_used && t < given_.size; ++t) {
          const size_t from = mirrored(Index(begin + t) - Index(given_.margin), x_.count);
          Point::get(moment(first_, from) + lane, 0).put(filter.input(), t);
        }
        const float* const filtered = is_used ? filter.apply() : nullptr;
        for (size_t t = 0; t < count; ++t) {
          const Point own = is_used ? Point::get(filtered, given_.margin + t) : Point{};
          own.put(moment(second_, begin + t) + lane, 0);
        }
      });
    }
  }

  // Turns the band's sources into uncorrelated ones in the first buffer, and their mixing likewise.
  // The lanes beyond them become 0, so the bands must come in rising order.
  std::vector<double> decorrelate(size_t band) {
    std::vector<double> products(n_ * n_), values(n_), rotation(n_ * n_, 1.0);
    const float* const lanes = second_.data() + band * n_;
    for_tiles(n_ > 1 ? x_.count : 0, kTerms, [&](size_t begin, size_t count) {
      const float* const own = lanes + begin * pitch_;
      float sums[kRowsAtOnce * kFloats];
      for (size_t i = 0; i < n_; i += kRowsAtOnce)
        for (size_t j = 0; j < n_; j += kFloats) {
          multiply<kRowsAtOnce, 1, false>({own + i, 1, pitch_}, own + j, pitch_, count, sums,
                                          kFloats);
          for (size_t a = 0; a < std::min(kRowsAtOnce, n_ - i); ++a)
            for (size_t b = 0; b < std::min(kFloats, n_ - j); ++b)
              products[(i + a) * n_ + j + b] += sums[a * kFloats + b];
        }
    });
    if (n_ > 1)
      strongest_directions(products.data(), n_, -INFINITY, n_, values.data(), rotation.data());
    Padded(rotation.data(), n_, n_, 1, n_)
        .times({lanes, pitch_, 1}, x_.count, first_.data() + band * n_, pitch_);
    rotate(rotation, given_.mixing + band * n_ * x_.width, x_.width,
           &mixing_[band * n_ * x_.width]);
    return rotation;
  }

  void rotate(const std::vector<double>& rotation, const float* rows, size_t length,
              float* out) const {
    for (size_t i = 0; i < n_; ++i)
      for (size_t k = 0; k < n_; ++k) {
        const float weight = float(rotation[i * n_ + k]);
        for (size_t j = 0; j < length; ++j) out[i * length + j] += weight * rows[k * length + j];
      }
  }

  // The most power that each source of a capped band may have, in the middle of each hop.
  void cap(size_t band, const std::vector<double>& rotation, size_t hop, size_t n_hops,
           float* out) const {
    const size_t n_envelopes = given_.n_envelopes;
    std::vector<float> leaks(n_ * n_envelopes), envelopes(n_hops * n_envelopes);
    rotate(rotation, given_.leaks + band * leaks.size(), n_envelopes, leaks.data());
    for (float& leak : leaks) leak *= leak;
    for (size_t e = 0; e < n_envelopes; ++e)
      for (size_t h = 0; h < n_hops; ++h)
        envelopes[h * n_envelopes + e] =
            given_.envelopes[e * x_.count + std::min(h * hop + hop / 2, x_.count - 1)];
    Padded(leaks.data(), n_envelopes, n_, 1, n_envelopes)
        .times({envelopes.data(), n_envelopes, 1}, n_hops, out, padded_);
  }

  // Leaves of each source the share that is artifact: a Wiener gain, times the gate.
  void weigh(size_t band, const std::vector<double>& rotation) {
    const size_t hop = given_.hops[band], n_hops = ceil_div(x_.count, hop);
    const bool is_capped = band < given_.n_capped;
    const Scratch caps(is_capped * n_hops * padded_), room((2 * n_hops + 2 * kReach + 2) * kFloats);
    if (is_capped) cap(band, rotation, hop, n_hops, caps.data());
    float* const powers = room.data() + kReach * kFloats;
    float* const gains = powers + (n_hops + kReach + 1) * kFloats;
    const float* const gate = given_.gates + band * x_.count;
    for (size_t lane = 0; lane < n_; lane += kFloats) {
      float* const lanes = first_.data() + band * n_ + lane;
      for_tiles(x_.count, hop, [&, place = powers](size_t begin, size_t count) mutable {
        Floats sum{};
        for (size_t t = begin; t < begin + count; ++t)
          sum += load(lanes + t * pitch_) * load(lanes + t * pitch_);
        store(place, sum * (1.0f / count));
        place += kFloats;
      });
      extend(powers, n_hops, kReach);
      for (size_t h = 0; h < n_hops; ++h) {
        Floats power{};
        for (Index k = 1 - kReach; k < kReach; ++k)
          power += load(powers + (Index(h) + k) * Index(kFloats)) *
                   (float(kReach - std::abs(k)) / (kReach * kReach));
        const Floats excess = vmax(power - 1, Floats{});
        const Floats most = is_capped ? load(caps.data() + h * padded_ + lane) : excess;
        store(gains + h * kFloats, vmin(excess, most) / (excess + 1));
      }
      extend(gains, n_hops, 1);
      apply(gains, hop, gate, lanes);
    }
  }

  // Repeats the first and the last vector.
  static void extend(float* vectors, size_t count, size_t by) {
    for (size_t k = 1; k <= by; ++k) {
      store(vectors - k * kFloats, load(vectors));
      store(vectors + (count - 1 + k) * kFloats, load(vectors + (count - 1) * kFloats));
    }
  }

  // The gains are linear between the middles of the hops.
  void apply(const float* gains, size_t hop, const float* gate, float* lanes) const {
    const float pace = 1.0f / hop;
    const float* before = gains - kFloats;
    for (size_t t = 0, phase = hop - hop / 2; t < x_.count; phase = 0, before += kFloats) {
      const Floats start = load(before), slope = (load(before + kFloats) - start) * pace;
      for (; phase < hop && t < x_.count; ++phase, ++t)
        store(lanes + t * pitch_,
              load(lanes + t * pitch_) * (start + slope * float(phase)) * gate[t]);
    }
  }

  Moments x_;
  const BandSources& given_;
  size_t n_, n_lanes_, padded_, pitch_;
  Scratch first_, second_;
  std::vector<float> mixing_;
};

}  // namespace

void take_sources(Moments x, const BandSources& sources) { Removal(x, sources).run(); }

}  // namespace eegsieve
