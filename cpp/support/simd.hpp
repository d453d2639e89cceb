// Vectors as wide as the level being compiled. Only kernels include this file.
#pragma once

#include <bitset>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace eegsieve {

#if !defined(__GNUC__)
constexpr size_t kLanes = 1;
using Vec = double;
using Floats = float;

inline Vec vlog2(Vec a) { return std::log2(a); }
inline void zip(Vec a, Vec b, Vec& first, Vec& second) {
  first = a;
  second = b;
}
inline void unzip(Vec a, Vec b, Vec& even, Vec& odd) {
  even = a;
  odd = b;
}
#else
#if defined(__AVX512F__)
constexpr size_t kLanes = 8;
#elif defined(__AVX2__)
constexpr size_t kLanes = 4;
#else
constexpr size_t kLanes = 2;
#endif
using Vec = double __attribute__((vector_size(kLanes * sizeof(double))));
using Floats = float __attribute__((vector_size(sizeof(Vec))));

// Of positive normal numbers: the exponent, plus the series of atanh for a mantissa near 1.
inline Vec vlog2(Vec a) {
  using Bits = uint64_t __attribute__((vector_size(sizeof(Vec))));
  constexpr uint64_t kOne = 0x3ff0000000000000;
  constexpr uint64_t kRootHalf = 0x3fe6a09e667f3bcd;
  const Bits exponent = (Bits(a) + (kOne - kRootHalf)) >> 52;
  const Vec mantissa = Vec(Bits(a) - (exponent << 52) + kOne);
  const Vec s = (mantissa - 1) / (mantissa + 1);
  const Vec square = s * s;
  Vec series{};
  for (int power = 19; power > 0; power -= 2) series = series * square + 1.0 / power;
  return Vec(exponent | 0x4330000000000000) - (0x1p52 + 1023) + 2 / std::log(2.0) * s * series;
}

template <size_t... Index, class Vector>
inline Vector shuffle(Vector a, Vector b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Index...);
#else
  using Indices = decltype(a < b);
  return __builtin_shuffle(a, b, Indices{Index...});
#endif
}

template <size_t Start, size_t... Lane>
inline Vec alternate(Vec a, Vec b, std::index_sequence<Lane...>) {
  return shuffle<(Start + Lane / 2 + Lane % 2 * kLanes)...>(a, b);
}

template <size_t Start, size_t... Lane>
inline Vec every_other(Vec a, Vec b, std::index_sequence<Lane...>) {
  return shuffle<(Start + 2 * Lane)...>(a, b);
}

// (a0 a1 ...), (b0 b1 ...) -> a0 b0 a1 b1 ...
inline void zip(Vec a, Vec b, Vec& first, Vec& second) {
  first = alternate<0>(a, b, std::make_index_sequence<kLanes>{});
  second = alternate<kLanes / 2>(a, b, std::make_index_sequence<kLanes>{});
}

inline void unzip(Vec a, Vec b, Vec& even, Vec& odd) {
  even = every_other<0>(a, b, std::make_index_sequence<kLanes>{});
  odd = every_other<1>(a, b, std::make_index_sequence<kLanes>{});
}
#endif

inline Vec load(const double* from) {
  Vec v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

inline void store(double* to, Vec v) { std::memcpy(to, &v, sizeof v); }

inline Floats load(const float* from) {
  Floats v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

inline void store(float* to, Floats v) { std::memcpy(to, &v, sizeof v); }
inline Floats vmax(Floats a, Floats b) { return a > b ? a : b; }
inline Floats vmin(Floats a, Floats b) { return a < b ? a : b; }
inline Floats vabs(Floats a) { return vmax(a, -a); }

// For kernels that compute in either precision.
template <class Real>
using VecOf = decltype(load(static_cast<const Real*>(nullptr)));
template <class Real>
constexpr size_t kLanesOf = sizeof(VecOf<Real>) / sizeof(Real);

inline Vec splat(double value) { return value - Vec{}; }
inline Vec vmax(Vec a, Vec b) { return a > b ? a : b; }
inline Vec vmin(Vec a, Vec b) { return a < b ? a : b; }
inline Vec vabs(Vec a) { return vmax(a, -a); }

inline Vec lane_numbers() {
  const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(numbers);
}

template <class Combine>
inline double reduce(Vec v, Combine combine) {
  double lanes[kLanes];
  store(lanes, v);
  for (size_t half = kLanes / 2; half > 0; half /= 2)
    for (size_t i = 0; i < half; ++i) lanes[i] = combine(lanes[i], lanes[i + half]);
  return lanes[0];
}

inline double first_lane(Vec v) {
  return reduce(v, [](double a, double) { return a; });
}
inline double lane_sum(Vec v) {
  return reduce(v, [](double a, double b) { return a + b; });
}
inline double lane_max(Vec v) {
  return reduce(v, [](double a, double b) { return a > b ? a : b; });
}
inline double lane_min(Vec v) { return -lane_max(-v); }

// It reads whole vectors, so what follows the values must not be larger.
inline double largest_magnitude(const double* values, size_t count) {
  Vec peaks{};
  for (size_t i = 0; i < count; i += kLanes) peaks = vmax(peaks, vabs(load(values + i)));
  return lane_max(peaks);
}

// Stores the lanes that are at most `limit` side by side, and returns how many they are.
// It may write a whole vector.
inline size_t store_at_most(double* to, Vec v, double limit) {
#if defined(__GNUC__) && defined(__AVX512F__)
  const __mmask8 kept = _mm512_cmp_pd_mask(v, splat(limit), _CMP_LE_OQ);
  store(to, _mm512_maskz_compress_pd(kept, v));
  return __builtin_popcount(kept);
#else
  double lanes[kLanes];
  store(lanes, v);
  size_t count = 0;
  for (double value : lanes) {
    to[count] = value;
    count += value <= limit;
  }
  return count;
#endif
}

// Bit i is set where lane i of `a` exceeds that of `b`.
inline uint64_t lanes_greater(Vec a, Vec b) {
#if defined(__GNUC__) && defined(__AVX512F__)
  return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ);
#elif defined(__GNUC__) && defined(__AVX2__)
  return unsigned(_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ)));
#elif defined(__GNUC__) && defined(__SSE2__)
  return unsigned(_mm_movemask_pd(_mm_cmpgt_pd(a, b)));
#else
  double left[kLanes];
  double right[kLanes];
  store(left, a);
  store(right, b);
  uint64_t bits = 0;
  for (size_t i = 0; i < kLanes; ++i) bits |= uint64_t(left[i] > right[i]) << i;
  return bits;
#endif
}

// Bit i tells of the step from value i to the next, for 64 steps. No value may be -0.
struct Steps {
  uint64_t falling = 0;
  uint64_t level = 0;
};

inline Steps steps_of_word(const double* values) {
  Steps steps;
#if defined(__GNUC__) && defined(__AVX2__) && !defined(__AVX512F__)
  // A step's upper half tells its sign and whether it is 0, also when it is saturated to a byte.
  const auto step = [&](size_t i) { return __m256(load(values + i + 1) - load(values + i)); };
  const auto eight = [&](size_t i) {
    return __m256i(_mm256_shuffle_ps(step(i), step(i + 4), 0xdd));
  };
  const auto sixteen = [&](size_t i) { return _mm256_packs_epi32(eight(i), eight(i + 8)); };
  // Packing works within each half of a register, which leaves the pairs of steps out of order.
  const __m256i order = _mm256_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15, 0, 1,
                                         8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15);
  for (size_t i = 0; i < 64; i += 32) {
    const __m256i packed = _mm256_packs_epi16(sixteen(i), sixteen(i + 16));
    const __m256i bytes = _mm256_shuffle_epi8(_mm256_permute4x64_epi64(packed, 0xd8), order);
    const __m256i is_zero = _mm256_cmpeq_epi8(bytes, _mm256_setzero_si256());
    steps.falling |= uint64_t(unsigned(_mm256_movemask_epi8(bytes))) << i;
    steps.level |= uint64_t(unsigned(_mm256_movemask_epi8(is_zero))) << i;
  }
#else
  uint64_t rising = 0;
  for (size_t i = 0; i < 64; i += kLanes) {
    rising |= lanes_greater(load(values + i + 1), load(values + i)) << i;
    steps.falling |= lanes_greater(load(values + i), load(values + i + 1)) << i;
  }
  steps.level = ~(rising | steps.falling);
#endif
  return steps;
}

inline void add_to_eight(const int32_t* from, int32_t term, int32_t* to) {
#if defined(__GNUC__)
  using Eight = int32_t __attribute__((vector_size(32), aligned(4), may_alias));
  *reinterpret_cast<Eight*>(to) = *reinterpret_cast<const Eight*>(from) + term;
#else
  for (size_t i = 0; i < 8; ++i) to[i] = from[i] + term;
#endif
}

inline size_t count_bits(uint64_t bits) { return std::bitset<64>(bits).count(); }

// `bits` must not be 0.
inline size_t lowest_bit(uint64_t bits) {
#if defined(__GNUC__)
  return __builtin_ctzll(bits);
#else
  return count_bits(~bits & (bits - 1));
#endif
}

// Swaps the off-diagonal blocks of `Block` lanes in a square of vectors, then those of twice that.
// Unlike zip(), each of these shuffles is one instruction, or two for neighbouring floats.
template <size_t Block, class Vector, size_t... Lane>
inline void swap_blocks([[maybe_unused]] Vector* rows,
                        [[maybe_unused]] std::index_sequence<Lane...> lanes) {
#if defined(__GNUC__)
  constexpr size_t kCount = sizeof...(Lane);
  if constexpr (Block < kCount) {
    for (size_t pair = 0; pair < kCount / 2; ++pair) {
      const size_t upper = pair / Block * 2 * Block + pair % Block;
      const Vector a = rows[upper];
      const Vector b = rows[upper + Block];
      rows[upper] = shuffle<(Lane & Block ? kCount + Lane - Block : Lane)...>(a, b);
      rows[upper + Block] = shuffle<(Lane & Block ? kCount + Lane : Lane + Block)...>(a, b);
    }
    swap_blocks<2 * Block>(rows, lanes);
  }
#endif
}

// Lane i of the result is the sum of the lanes of vector i.
inline Vec lane_sums(Vec (&vectors)[kLanes]) {
  swap_blocks<1>(vectors, std::make_index_sequence<kLanes>{});
  Vec sums = vectors[0];
  for (size_t i = 1; i < kLanes; ++i) sums += vectors[i];
  return sums;
}

// Transposes a square of vectors between two strided places.
template <class Real>
inline void transpose(const Real* from, size_t from_stride, Real* to, size_t to_stride) {
  constexpr size_t kCount = kLanesOf<Real>;
  VecOf<Real> rows[kCount];
  for (size_t i = 0; i < kCount; ++i) rows[i] = load(from + i * from_stride);
  swap_blocks<1>(rows, std::make_index_sequence<kCount>{});
  for (size_t i = 0; i < kCount; ++i) store(to + i * to_stride, rows[i]);
}

}  // namespace eegsieve
