// Complex numbers with one signal in each lane. Only kernels include this file.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>

#include "support/simd.hpp"

namespace eegsieve {

template <class Real>
struct Complex {
  // A point of the signals is stored as a vector of real parts, then one of imaginary parts.
  static constexpr size_t kSize = 2 * kLanesOf<Real>;
  static Complex get(const Real* z, size_t i) {
    return {load(z + i * kSize), load(z + i * kSize + kLanesOf<Real>)};
  }
  void put(Real* z, size_t i) const {
    store(z + i * kSize, re);
    store(z + i * kSize + kLanesOf<Real>, im);
  }

  Complex operator+(Complex o) const { return {re + o.re, im + o.im}; }
  Complex operator-(Complex o) const { return {re - o.re, im - o.im}; }
  Complex times(Real c, Real s) const { return {re * c - im * s, re * s + im * c}; }
  Complex times(Complex o) const { return {re * o.re - im * o.im, re * o.im + im * o.re}; }
  Complex times_i() const { return {-im, re}; }
  Complex scaled(Real gain) const { return {re * gain, im * gain}; }
  Complex conjugate() const { return {re, -im}; }

  VecOf<Real> re;
  VecOf<Real> im;
};

// The first half of a transform of four points.
template <class Real>
struct FourPoints {
  FourPoints(Complex<Real> a, Complex<Real> b, Complex<Real> c, Complex<Real> d)
      : sum(a + c), difference(a - c), odd(b + d), turned((b - d).times_i()) {}
  Complex<Real> sum;
  Complex<Real> difference;
  Complex<Real> odd;
  Complex<Real> turned;
};

using Turn = std::complex<double>;

// exp(-2 pi i steps / n), with the whole turns taken off exactly.
inline Turn root_of_unity(uint64_t steps, uint64_t n) {
  return std::polar(1.0, -2 * std::acos(-1.0) * double(steps % n) / double(n));
}

template <class Real>
inline Complex<Real> turned(Complex<Real> point, std::complex<Real> turn) {
  return point.times(turn.real(), turn.imag());
}

}  // namespace eegsieve
