// Solves small symmetric systems, and tells whether they are positive definite.
#pragma once

#include <cmath>
#include <cstddef>
#include <vector>

namespace eegsieve {

class Cholesky {
 public:
  explicit Cholesky(size_t n) : n_(n), lower_(n * n) {}

  // Of `matrix` plus `shift` on its diagonal; only the lower triangle is read. False if that is
  // not positive definite.
  bool factorise(const std::vector<double>& matrix, double shift) {
    for (size_t row = 0; row < n_; ++row)
      for (size_t column = 0; column <= row; ++column) {
        double value = matrix[row * n_ + column];
        for (size_t i = 0; i < column; ++i) value -= at(row, i) * at(column, i);
        if (column < row)
          at(row, column) = value * at(column, column);
        else if (value + shift > 0)
          at(row, row) = 1 / std::sqrt(value + shift);
        else
          return false;
      }
    return true;
  }

  // Turns a right-hand side into the solution. The last factorise() must have succeeded.
  void solve(std::vector<double>& x) {
    for (size_t row = 0; row < n_; ++row) {
      for (size_t i = 0; i < row; ++i) x[row] -= at(row, i) * x[i];
      x[row] *= at(row, row);
    }
    for (size_t row = n_; row-- > 0;) {
      for (size_t i = row + 1; i < n_; ++i) x[row] -= at(i, row) * x[i];
      x[row] *= at(row, row);
    }
  }

 private:
  double& at(size_t row, size_t column) { return lower_[row * n_ + column]; }

  size_t n_;
  std::vector<double> lower_;  // the factor, with the reciprocals of its diagonal
};

}  // namespace eegsieve
