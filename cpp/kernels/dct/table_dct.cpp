// With v the even samples followed by the odd ones reversed, and V its Fourier transform, the DCT
// has X[k] - i X[n - k] = 2 V[k] exp(-i pi k / 2n) (Makhoul 1980). So half of V is enough.
//
// V comes from short transforms down the columns and then along the lines of v folded into a table
// (the four-step FFT). They fit in the cache and fill the lanes, even for a lone row.
//
// Sample `line * width + column` of v ends in bin `line + column * height`. Since v is real, the
// upper half of the lines is enough, and two columns share one complex transform. The inverse takes
// the same steps backwards on the conjugate of V.
#include "kernels/dct/table_dct.hpp"

#include "kernels/dct/lane_fft.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using Point = Complex<double>;

constexpr size_t kStrip = 2 * kLanes;  // columns taken together, as real and imaginary parts
constexpr size_t kSquare = kLanes * Point::kSize;  // doubles in as many Points as lanes
constexpr size_t kAhead = 8;                       // strided accesses that are fetched in advance

// Which of n samples is v[j].
constexpr size_t sample_of(size_t j, size_t n) { return 2 * j < n ? 2 * j : 2 * (n - j) - 1; }

// The first `count` roots of unity of order n, as products from two short tables.
class Roots {
 public:
  Roots(size_t count, size_t n) {
    while ((size_t(1) << 2 * shift_) < count) ++shift_;
    for (size_t i = 0; i < size_t(1) << shift_; ++i) fine_.push_back(root_of_unity(i, n));
    for (size_t i = 0; i <= count >> shift_; ++i) coarse_.push_back(root_of_unity(i << shift_, n));
  }

  Turn operator[](size_t steps) const {
    const Turn a = coarse_[steps >> shift_];
    const Turn b = fine_[steps & (fine_.size() - 1)];
    // The operator of std::complex also looks for NaN.
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
  }

 private:
  size_t shift_ = 0;
  std::vector<Turn> coarse_;
  std::vector<Turn> fine_;
};

struct Plan {
  Plan(size_t length, size_t table_height, bool inverse)
      : n(length),
        height(table_height),
        width(n / height),
        n_lines(height / 2 + 1),
        down(height),
        along(width),
        roots(round_up(n_lines, kLanes) * 4 * width, 4 * n),
        lane_turns(width * Point::kSize) {
    // Forward, the 2 of Makhoul's formula comes from parting the two columns.
    const double gain = inverse ? 0.5 / n : 1;
    for (size_t column = 0; column < width; ++column) {
      bin_turns.push_back(gain * root_of_unity(column, 4 * width));
      for (size_t lane = 0; lane < kLanes; ++lane) {
        const Turn turn = roots[lane * (4 * column + 1)];
        lane_turns[column * Point::kSize + lane] = turn.real();
        lane_turns[column * Point::kSize + kLanes + lane] = turn.imag();
      }
    }
  }

  // Applies the turn between the two transforms, and the lines' share of Makhoul's.
  Point twiddle(Point point, size_t first_line, size_t column) const {
    const Point turn = turned(Point::get(lane_turns, column), roots[first_line * (4 * column + 1)]);
    return point.times(turn);
  }

  size_t n;
  size_t height;
  size_t width;
  size_t n_lines;
  LaneFft<double> down;
  LaneFft<double> along;
  Roots roots;
  Buffer lane_turns;
  std::vector<Turn> bin_turns;  // the columns' share of Makhoul's turn, and the gain
};

// One thread's transforms. The table lies in bands of kLanes lines, with a Point for each column.
template <class Real>
class Table {
 public:
  explicit Table(const Plan& plan)
      : plan_(plan),
        band_size_(round_up(plan.width, kStrip) * Point::kSize),
        bands_(ceil_div(plan.n_lines, kLanes) * band_size_),
        work_(std::max(plan.down.buffer_size(), plan.along.buffer_size())) {}

  void forward(const Real* x, Real* bins) const {
    for (size_t column = 0; column < plan_.width; column += kStrip) {
      read_strip(x, column);
      part_columns(plan_.down.transform(work_), column);
    }
    checkpoint();
    for (size_t line = 0; line < plan_.n_lines; line += kLanes) {
      for (size_t column = 0; column < plan_.width; ++column)
        plan_.twiddle(Point::get(band(line), column), line, column).put(work_, column);
      write_bins(plan_.along.transform(work_), line, bins);
    }
  }

  void inverse(const Real* bins, Real* x) const {
    for (size_t line = 0; line < plan_.n_lines; line += kLanes) {
      read_bins(bins, line);
      const double* const spectrum = plan_.along.transform(work_);
      for (size_t column = 0; column < plan_.width; ++column)
        plan_.twiddle(Point::get(spectrum, column), line, column).put(band(line), column);
    }
    checkpoint();
    for (size_t column = 0; column < plan_.width; column += kStrip) {
      join_columns(column);
      write_strip(plan_.down.transform(work_), column, x);
    }
  }

 private:
  double* band(size_t first_line) const { return bands_ + first_line / kLanes * band_size_; }
  size_t lines_from(size_t first) const { return std::min(kLanes, plan_.n_lines - first); }
  size_t mirror_of(size_t line) const { return line == 0 ? 0 : plan_.height - line; }

  // Calls visit(place in the work buffer, sample) for a strip of columns.
  template <class Visit>
  void for_strip(const Real* x, size_t first_column, Visit visit) const {
    const size_t count = std::min(kStrip, plan_.width - first_column);
    for (size_t line = 0; line < plan_.height; ++line) {
      const size_t j = line * plan_.width + first_column;
      if (line + kAhead < plan_.height) {
        for (size_t i = 0; i < count; i += kCacheLine / (2 * sizeof(Real)))
          fetch(x + sample_of(j + kAhead * plan_.width + i, plan_.n));
      }
      const size_t place = line * kStrip;
      const size_t sample = sample_of(j, plan_.n);
      if (count == kStrip && 2 * (j + kStrip) <= plan_.n) {
        for (size_t i = 0; i < kStrip; ++i) visit(place + i, sample + 2 * i);
      } else if (count == kStrip && 2 * j >= plan_.n) {
        for (size_t i = 0; i < kStrip; ++i) visit(place + i, sample - 2 * i);
      } else {
        for (size_t i = 0; i < count; ++i) visit(place + i, sample_of(j + i, plan_.n));
      }
    }
  }

  void read_strip(const Real* x, size_t first_column) const {
    double* const work = work_;
    if (first_column + kStrip > plan_.width) std::fill_n(work, plan_.height * kStrip, 0.0);
    for_strip(x, first_column, [=](size_t place, size_t sample) { work[place] = x[sample]; });
  }

  void write_strip(const double* strip, size_t first_column, Real* x) const {
    for_strip(x, first_column,
              [=](size_t place, size_t sample) { x[sample] = Real(strip[place]); });
  }

  // Turns a square of Points, so that lanes that were lines become columns, or the reverse.
  static void transpose_points(const double* from, double* to) {
    transpose(from, Point::kSize, to, Point::kSize);
    transpose(from + kLanes, Point::kSize, to + kLanes, Point::kSize);
  }

  // Stores twice the spectra of the strip's real and of its imaginary parts.
  void part_columns(const double* spectrum, size_t first_column) const {
    for (size_t first = 0; first < plan_.n_lines; first += kLanes) {
      alignas(Vec) double left[kSquare];
      alignas(Vec) double right[kSquare];
      for (size_t i = 0; i < kLanes; ++i) {
        const size_t line = std::min(first + i, plan_.n_lines - 1);  // spare lanes repeat the last
        const Point own = Point::get(spectrum, line);
        const Point mirrored = Point::get(spectrum, mirror_of(line)).conjugate();
        (own + mirrored).put(left, i);
        (mirrored - own).times_i().put(right, i);
      }
      double* const cells = band(first) + first_column * Point::kSize;
      transpose_points(left, cells);
      transpose_points(right, cells + kSquare);
    }
  }

  // Fills the work buffer with one spectrum for two real columns.
  void join_columns(size_t first_column) const {
    for (size_t first = 0; first < plan_.n_lines; first += kLanes) {
      alignas(Vec) double left[kSquare];
      alignas(Vec) double right[kSquare];
      const double* const cells = band(first) + first_column * Point::kSize;
      transpose_points(cells, left);
      transpose_points(cells + kSquare, right);
      for (size_t i = 0; i < lines_from(first); ++i) {
        const Point real = Point::get(left, i);
        const Point imaginary = Point::get(right, i).times_i();
        (real - imaginary).conjugate().put(work_, mirror_of(first + i));
        (real + imaginary).put(work_, first + i);
      }
    }
  }

  void fetch_bins(const Real* bins, size_t k) const {
    const size_t later = k + kAhead * plan_.height;
    if (later + kLanes > plan_.n) return;
    fetch(bins + later + kLanes - 1);
    fetch(bins + plan_.n - later - kLanes + 1);
  }

  void write_bins(const double* spectrum, size_t first_line, Real* bins) const {
    const size_t count = lines_from(first_line);
    for (size_t column = 0; column < plan_.width; ++column) {
      const size_t k = first_line + column * plan_.height;
      fetch_bins(bins, k);
      alignas(Vec) double parts[Point::kSize];
      turned(Point::get(spectrum, column), plan_.bin_turns[column]).conjugate().put(parts, 0);
      if (count == kLanes && k > 0) {
        for (size_t i = 0; i < kLanes; ++i) bins[plan_.n - k - i] = Real(parts[kLanes + i]);
        for (size_t i = 0; i < kLanes; ++i) bins[k + i] = Real(parts[i]);
        continue;
      }
      for (size_t i = 0; i < count; ++i) {
        if (k + i > 0) bins[plan_.n - k - i] = Real(parts[kLanes + i]);
        bins[k + i] = Real(parts[i]);
      }
    }
  }

  void read_bins(const Real* bins, size_t first_line) const {
    const size_t count = lines_from(first_line);
    for (size_t column = 0; column < plan_.width; ++column) {
      const size_t k = first_line + column * plan_.height;
      fetch_bins(bins, k);
      alignas(Vec) double parts[Point::kSize] = {};
      if (count == kLanes && k > 0) {
        for (size_t i = 0; i < kLanes; ++i) parts[i] = bins[k + i];
        for (size_t i = 0; i < kLanes; ++i) parts[kLanes + i] = bins[plan_.n - k - i];
      } else {
        for (size_t i = 0; i < count; ++i) {
          parts[i] = bins[k + i];
          if (k + i > 0) parts[kLanes + i] = bins[plan_.n - k - i];
        }
      }
      turned(Point::get(parts, 0), plan_.bin_turns[column]).put(work_, column);
    }
  }

  const Plan& plan_;
  size_t band_size_;
  Buffer bands_;
  Buffer work_;
};

template <class Real>
RowTransform transform_by(std::shared_ptr<const Plan> plan, bool inverse) {
  const auto table = std::make_shared<const Table<Real>>(*plan);
  return [plan, table, inverse](Row x, Row out) {
    const auto* const from = static_cast<const Real*>(x.data);
    auto* const to = static_cast<Real*>(out.data);
    if (inverse)
      table->inverse(from, to);
    else
      table->forward(from, to);
  };
}

}  // namespace

std::function<RowTransform()> plan_table_dct(size_t length, size_t height, bool inverse,
                                             bool single) {
  const auto plan = std::make_shared<const Plan>(length, height, inverse);
  return [=] { return (single ? transform_by<float> : transform_by<double>)(plan, inverse); };
}

void table_dct(Rows x, size_t height, bool inverse, Rows out, int n_threads) {
  const auto make_transform = plan_table_dct(x.length, height, inverse, x.single);
  parallel(x.count, n_threads, 20.0 * x.size(), [&](Tasks& tasks) {
    const RowTransform transform = make_transform();
    for (size_t row : tasks) transform(x[row], out[row]);
  });
}

}  // namespace eegsieve
