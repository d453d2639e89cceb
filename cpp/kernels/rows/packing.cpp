#include "kernels/rows/packing.hpp"

#include <type_traits>

#include "support/simd.hpp"

namespace eegsieve {
namespace {

// Frames are visited in groups that stay in the cache while each row takes its samples.
constexpr size_t kDecodedFrames = 64;
constexpr size_t kEncodedFrames = 512;

struct Int24 {};

// Written with shifts, which compilers turn into one instruction and can vectorise.
inline uint16_t swapped(uint16_t bits) { return uint16_t(bits << 8 | bits >> 8); }
inline uint32_t swapped(uint32_t bits) {
  return bits << 24 | (bits & 0xff00) << 8 | (bits >> 8 & 0xff00) | bits >> 24;
}
inline uint64_t swapped(uint64_t bits) {
  return uint64_t(swapped(uint32_t(bits))) << 32 | swapped(uint32_t(bits >> 32));
}

// The host is little-endian, as every platform with torch is.
template <class Sample, bool BigEndian>
inline double value_at(const uint8_t* place) {
  if constexpr (std::is_same_v<Sample, Int24>) {
    const int32_t low = place[BigEndian ? 2 : 0];
    const int32_t high = int8_t(place[BigEndian ? 0 : 2]);
    return low + place[1] * 256 + high * 65536;
  } else {
    using Bits = std::conditional_t<sizeof(Sample) == 2, uint16_t,
                                    std::conditional_t<sizeof(Sample) == 4, uint32_t, uint64_t>>;
    Bits bits;
    std::memcpy(&bits, place, sizeof bits);
    if constexpr (BigEndian) bits = swapped(bits);
    Sample sample;
    std::memcpy(&sample, &bits, sizeof sample);
    return sample;
  }
}

// `Step` is a number or, so that neighbouring samples are decoded in vectors, a constant.
template <class Sample, bool BigEndian, class Step, class Real>
void decode_run(const uint8_t* from, Step step, size_t count, double gain, double shift,
                Real* __restrict to) {
  for (size_t t = 0; t < count; ++t)
    to[t] = Real(value_at<Sample, BigEndian>(from + t * step) * gain + shift);
}

template <class Sample, bool BigEndian, class Real>
void decode_as(const uint8_t* bytes, const Packing& packing, size_t first, const double* gains,
               const double* shifts, MatrixOf<Real> out) {
  using Adjacent =
      std::integral_constant<size_t, std::is_same_v<Sample, Int24> ? 3 : sizeof(Sample)>;
  const bool adjacent = packing.step == Adjacent::value;
  for (size_t done = 0; done < out.length;) {
    const size_t record = (first + done) / packing.per_record;
    const size_t within = (first + done) % packing.per_record;
    size_t count = std::min(packing.per_record - within, out.length - done);
    if (!adjacent) count = std::min(count, kDecodedFrames);
    const uint8_t* const start = bytes + record * packing.record_bytes + within * packing.step;
    for (size_t row = 0; row < out.count; ++row) {
      const uint8_t* const from = start + packing.offsets[row];
      Real* const to = out[row] + done;
      if (adjacent)
        decode_run<Sample, BigEndian>(from, Adjacent{}, count, gains[row], shifts[row], to);
      else
        decode_run<Sample, BigEndian>(from, packing.step, count, gains[row], shifts[row], to);
    }
    done += count;
  }
}

template <bool BigEndian, class Real>
auto decoder_of(SampleType type) {
  constexpr decltype(&decode_as<float, BigEndian, Real>) kDecoders[] = {
      decode_as<int16_t, BigEndian>, decode_as<uint16_t, BigEndian>, decode_as<Int24, BigEndian>,
      decode_as<int32_t, BigEndian>, decode_as<float, BigEndian>,    decode_as<double, BigEndian>};
  return kDecoders[size_t(type)];
}

inline uint32_t big_endian_float(double value) {
  const float single = float(value);
  uint32_t bits;
  std::memcpy(&bits, &single, sizeof bits);
  return swapped(bits);
}

// `Count` rows whose columns are neighbours. Transposed first, they are converted in vectors.
template <size_t Count>
void interleave_tile(const double* rows, Index pitch, const double* gains, size_t n_frames,
                     uint8_t* frames, size_t frame_bytes) {
  double tile[kEncodedFrames * Count];
  uint32_t words[kEncodedFrames * Count];
  const size_t n_squared = Count == kLanes && pitch > 0 ? n_frames / kLanes * kLanes : 0;
  for (size_t t = 0; t < n_squared; t += kLanes)
    transpose(rows + t, pitch, tile + t * Count, Count);
  for (size_t t = n_squared; t < n_frames; ++t)
    for (size_t row = 0; row < Count; ++row) tile[t * Count + row] = rows[Index(row) * pitch + t];
  for (size_t t = 0; t < n_frames; ++t)
    for (size_t row = 0; row < Count; ++row)
      words[t * Count + row] = big_endian_float(tile[t * Count + row] * gains[row]);
  for (size_t t = 0; t < n_frames; ++t)
    std::memcpy(frames + t * frame_bytes, words + t * Count, Count * sizeof(float));
}

// Takes count * size out of `room`, if there is that much.
bool take(size_t& room, size_t count, size_t size) {
  if (size != 0 && count > room / size) return false;
  room -= count * size;
  return true;
}

}  // namespace

bool fits(const Packing& packing, size_t first, size_t count, size_t n_bytes) {
  if (packing.per_record == 0 || count > SIZE_MAX - first) return false;
  if (count == 0 || packing.offsets.empty()) return true;
  const size_t offset = *std::max_element(packing.offsets.begin(), packing.offsets.end());
  const auto holds = [&](size_t t) {
    size_t room = n_bytes;
    return take(room, 1, offset) && take(room, t / packing.per_record, packing.record_bytes) &&
           take(room, t % packing.per_record, packing.step) && take(room, 1, size_of(packing.type));
  };
  // If records overlap, the end of the one before can lie beyond the last sample.
  const size_t last = first + count - 1;
  const size_t last_record_start = last - last % packing.per_record;
  return holds(last) && (last_record_start <= first || holds(last_record_start - 1));
}

template <class Real>
void decode(const uint8_t* bytes, const Packing& packing, size_t first, const double* gains,
            const double* shifts, MatrixOf<Real> out) {
  const auto decoder = packing.big_endian ? decoder_of<true, Real>(packing.type)
                                          : decoder_of<false, Real>(packing.type);
  decoder(bytes, packing, first, gains, shifts, out);
}

template void decode(const uint8_t*, const Packing&, size_t, const double*, const double*, Matrix);
template void decode(const uint8_t*, const Packing&, size_t, const double*, const double*,
                     MatrixOf<float>);

void interleave(Matrix x, const double* gains, const std::vector<size_t>& columns, uint8_t* frames,
                size_t width) {
  const size_t frame_bytes = width * sizeof(float);
  const auto begins_neighbours = [&](size_t row) {
    size_t count = 1;
    while (count < kLanes && row + count < x.count && columns[row + count] == columns[row] + count)
      ++count;
    return count == kLanes;
  };
  for_tiles(x.length, kEncodedFrames, [&](size_t begin, size_t count) {
    for (size_t row = 0; row < x.count;) {
      const bool is_group = begins_neighbours(row);
      const auto encode = is_group ? interleave_tile<kLanes> : interleave_tile<1>;
      uint8_t* const to = frames + begin * frame_bytes + columns[row] * sizeof(float);
      encode(x[row] + begin, x.pitch, gains + row, count, to, frame_bytes);
      row += is_group ? kLanes : 1;
    }
  });
}

}  // namespace eegsieve
