// A cubic polynomial in each lane.
#pragma once

#include "support/simd.hpp"

namespace eegsieve {

// By rising power of the time since the piece's knot.
struct Cubic {
  Vec terms[4];

  Vec operator[](size_t power) const { return terms[power]; }
};

inline Vec value_of(const Cubic& c, Vec since) {
  return c[0] + since * (c[1] + since * (c[2] + since * c[3]));
}

// The same polynomial about a later time.
inline Cubic shifted(const Cubic& c, Vec by) {
  const Vec curve = c[2] + 3 * by * c[3];
  return {value_of(c, by), c[1] + by * (c[2] + curve), curve, c[3]};
}

// The piece of a spline from a knot, given half the second derivative there and at the next.
inline Cubic spline_piece(Vec value, Vec slope, Vec curve, Vec next_curve, Vec width,
                          Vec per_width) {
  constexpr double kThird = 1.0 / 3;
  return {value, slope - width * (2 * curve + next_curve) * kThird, curve,
          (next_curve - curve) * per_width * kThird};
}

}  // namespace eegsieve
