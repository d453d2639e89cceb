// Views of float32 or float64 signals. Kernels copy tiles in and out, and most compute in double.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>

namespace eegsieve {

using Index = std::ptrdiff_t;

constexpr size_t kTile = 1024;     // samples of which a few arrays fit in the first-level cache
constexpr size_t kSlack = 128;     // values by which a vector loop may run past its end
constexpr size_t kCacheLine = 64;  // bytes

// Asks for the cache line in advance.
inline void fetch([[maybe_unused]] const void* place) {
#if defined(__GNUC__)
  __builtin_prefetch(place, 0, 2);
#endif
}

constexpr size_t ceil_div(size_t a, size_t b) { return (a + b - 1) / b; }
constexpr size_t round_up(size_t a, size_t b) { return ceil_div(a, b) * b; }
constexpr Index wrap(Index i, Index period) { return (i % period + period) % period; }

// How a signal continues beyond its ends, named as in numpy.pad.
enum class Edge { zeros, symmetric, reflect, periodic };

template <class From, class To>
inline void convert(const From* from, size_t count, To* to) {
  if constexpr (std::is_same_v<From, To>)
    std::copy_n(from, count, to);
  else
    std::transform(from, from + count, to, [](From value) { return static_cast<To>(value); });
}

struct Row {
  void* data = nullptr;
  size_t length = 0;
  bool single = false;

  double at(size_t i) const {
    return single ? static_cast<const float*>(data)[i] : static_cast<const double*>(data)[i];
  }

  // From `begin` to the end.
  Row part(size_t begin) const {
    return {static_cast<char*>(data) + begin * (single ? 4 : 8), length - begin, single};
  }

  template <class Real>
  void read(size_t begin, size_t count, Real* to) const {
    if (single)
      convert(static_cast<const float*>(data) + begin, count, to);
    else
      convert(static_cast<const double*>(data) + begin, count, to);
  }

  template <class Real>
  void write(size_t begin, size_t count, const Real* from) const {
    if (single)
      convert(from, count, static_cast<float*>(data) + begin);
    else
      convert(from, count, static_cast<double*>(data) + begin);
  }

  void clear() const { std::memset(data, 0, length * (single ? 4 : 8)); }

  // A Buffer becomes a pointer by conversion, from which the templates cannot deduce.
  void read(size_t begin, size_t count, double* to) const { read<double>(begin, count, to); }
  void write(size_t begin, size_t count, const double* from) const {
    write<double>(begin, count, from);
  }
  void read(Index begin, size_t count, double* to, Edge edge) const {
    read<double>(begin, count, to, edge);
  }

  // Reads a stretch that may reach beyond either end.
  template <class Real>
  void read(Index begin, size_t count, Real* to, Edge edge) const {
    const Index n = length;
    const Index end = begin + Index(count);
    for (Index i = begin; i < end;) {
      const Index inside = edge == Edge::periodic ? wrap(i, n) : i;
      Index run = 1;
      if (inside >= 0 && inside < n) {
        run = std::min(end - i, n - inside);
        read(inside, run, to);
      } else if (edge == Edge::zeros) {
        run = (i < 0 ? std::min<Index>(end, 0) : end) - i;
        std::fill_n(to, run, Real(0));
      } else {
        const Index repeat = edge == Edge::symmetric;
        const Index period = std::max<Index>(2 * (n - 1 + repeat), 1);
        const Index phase = wrap(i, period);
        *to = Real(at(phase < n ? phase : period - repeat - phase));
      }
      i += run;
      to += run;
    }
  }

  // The stretch where it lies if it can be used there, slack included; otherwise a copy.
  const double* peek(Index begin, size_t count, double* scratch, Edge edge) const {
    if (begin >= 0 && is_direct(begin, count)) return static_cast<const double*>(data) + begin;
    read(begin, count, scratch, edge);
    return scratch;
  }

  // Where to compute a stretch; commit() then stores it. Tiles must be written in rising order.
  double* place(size_t begin, size_t count, double* scratch) const {
    return is_direct(begin, count) ? static_cast<double*>(data) + begin : scratch;
  }
  void commit(size_t begin, size_t count, const double* scratch) const {
    if (!is_direct(begin, count)) write(begin, count, scratch);
  }

  bool is_direct(size_t begin, size_t count) const {
    return !single && begin + count + kSlack <= length;
  }

  void prefetch(size_t begin, size_t count) const {
    const size_t size = single ? 4 : 8;
    for (size_t at = begin * size; at < std::min(begin + count, length) * size; at += kCacheLine)
      fetch(static_cast<const char*>(data) + at);
  }
};

struct Rows {
  void* data = nullptr;
  size_t count = 0;
  size_t length = 0;
  bool single = false;

  size_t size() const { return count * length; }
  Row operator[](size_t i) const {
    return {static_cast<char*>(data) + i * length * (single ? 4 : 8), length, single};
  }
  // Up to `most` rows from `first` on.
  Rows some(size_t first, size_t most) const {
    return {(*this)[first].data, std::min(most, count - first), length, single};
  }
};

// Zeroed, aligned values, followed by kSlack more.
template <class Real>
class BufferOf {
 public:
  // MSVC refuses an aligned new-expression, so the operator is called by name.
  explicit BufferOf(size_t size = 0)
      : size_(size),
        data_(static_cast<Real*>(::operator new[]((size + kSlack) * sizeof(Real), kAlign))) {
    std::fill_n(data_.get(), size + kSlack, Real(0));
  }
  operator Real*() const { return data_.get(); }
  Real* data() const { return data_.get(); }
  Row row() const { return {data_.get(), size_, std::is_same_v<Real, float>}; }

 private:
  static constexpr std::align_val_t kAlign{64};
  struct Free {
    void operator()(Real* p) const { ::operator delete[](p, kAlign); }
  };
  size_t size_;
  std::unique_ptr<Real[], Free> data_;
};

using Buffer = BufferOf<double>;

// Calls visit(begin, count) for each tile of [0, length).
template <class Visit>
inline void for_tiles(size_t length, size_t tile, Visit visit) {
  for (size_t begin = 0; begin < length; begin += tile)
    visit(begin, std::min(tile, length - begin));
}

}  // namespace eegsieve
