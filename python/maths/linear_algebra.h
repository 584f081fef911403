// SPDX-License-Identifier: GPL-3.0-or-later
// Dense matrices over the BLAS and LAPACK that SciPy exports. That library is already installed
// and picks its SIMD at run time, so the build needs none of its own.
//
// Eigen fixes its SIMD when it is compiled. In a portable build on an AMD EPYC (Zen 3), the same
// functions over Eigen 3.4 made W* take 1.5 times as long at 8 x 32, twice at 8 x 512, and 4 times
// at 64 x 1000: 5 s in place of 1.3.
#pragma once

#include <complex>
#include <functional>
#include <vector>

namespace gr::sbfcast::maths {

using Complex = std::complex<double>;
using Vector = std::vector<double>;

/// Column-major, and zero when made.
struct Matrix {
    int rows = 0, columns = 0;
    std::vector<Complex> entries;

    Matrix() = default;
    Matrix(int rows, int columns) : rows(rows), columns(columns), entries(size_t(rows) * columns) {}
    Complex& operator()(int row, int column) { return entries[row + size_t(column) * rows]; }
    const Complex& operator()(int row, int column) const
    {
        return entries[row + size_t(column) * rows];
    }
    /// this += scale * other
    void add(double scale, const Matrix& other);
};

/// Finds each routine by its name. Call it once, before anything below.
void load_routines(const std::function<void*(const char*)>& find);

Matrix times(const Matrix& a, const Matrix& b);         ///< A B
Matrix adjoint_times(const Matrix& a, const Matrix& b); ///< A^H B
Matrix times_adjoint(const Matrix& a, const Matrix& b); ///< A B^H
/// The part of A B^H from row `first` down, in `count` columns from column `first`.
Matrix lower_panel(const Matrix& a, const Matrix& b, int first, int count);

/// Re tr(A^H B)
double inner(const Matrix& a, const Matrix& b);
/// (A + A^H) / 2
Matrix hermitian_part(Matrix a);
double smallest_eigenvalue(Matrix hermitian);
/// Replaces the lower triangle of A = L L^H by L. False if A is not positive definite.
bool cholesky(Matrix& a);
/// Replaces A = L L^H by the inverse of L. False if A is not positive definite.
bool invert_cholesky(Matrix& a);

/// Factors a real symmetric matrix in place, from its lower triangle. False if not definite.
bool cholesky(Vector& matrix, int size);
void cholesky_solve(const Vector& factor, Vector& right_side);

} // namespace gr::sbfcast::maths
