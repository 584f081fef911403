// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/least_squares.h"

#include <Eigen/Cholesky>

namespace gr::sbfcast::dsp {

using Eigen::Map;
using Eigen::MatrixXcd;
using Eigen::VectorXcd;

void LeastSquares::factor(const cf* regressors, const float* weights, int size, int count,
                          double ridge)
{
    d_size = size;
    d_lower.assign(size * size, 0);
    Map<MatrixXcd> normal(d_lower.data(), size, size);

    // U^H W U, from a few observations at a time, so that no copy of U is needed.
    constexpr int kRows = 128;
    MatrixXcd rows(size, kRows);
    for (int first = 0; first < count; first += kRows) {
        const int taken = std::min(kRows, count - first);
        for (int j = 0; j < taken; j++) {
            const double root = std::sqrt(weights[first + j]);
            for (int i = 0; i < size; i++)
                rows(i, j) = root * std::conj(cd(regressors[i * count + first + j]));
        }
        normal.selfadjointView<Eigen::Lower>().rankUpdate(rows.leftCols(taken));
    }
    decompose(ridge);
}

void LeastSquares::factor_toeplitz(const cf* squares, int side, int blocks, double ridge)
{
    d_size = side * blocks;
    d_lower.resize(d_size * d_size);
    for (int column = 0; column < d_size; column++) {
        const int top = column - column % side;
        for (int row = column; row < d_size; row++)
            d_lower[column * d_size + row] = squares[(row - top) * side + column - top];
    }
    decompose(ridge);
}

void LeastSquares::decompose(double ridge)
{
    d_ridge = ridge;
    Map<MatrixXcd> normal(d_lower.data(), d_size, d_size);
    normal.diagonal().array() += ridge;
    const Eigen::LLT<Eigen::Ref<MatrixXcd>> in_place(normal);
}

double LeastSquares::evidence(int i, cd whitened, double noise) const
{
    return std::norm(whitened) / noise - std::log(std::norm(d_lower[i * (d_size + 1)]) / d_ridge);
}

double LeastSquares::measured_share(int i) const
{
    return 1 - d_ridge / std::norm(d_lower[i * (d_size + 1)]);
}

void LeastSquares::whiten(cd* b, int size) const
{
    const auto lower =
        Map<const MatrixXcd>(d_lower.data(), d_size, d_size).topLeftCorner(size, size);
    lower.triangularView<Eigen::Lower>().solveInPlace(Map<VectorXcd>(b, size));
}

void LeastSquares::solve(cd* z, int size) const
{
    const auto lower =
        Map<const MatrixXcd>(d_lower.data(), d_size, d_size).topLeftCorner(size, size);
    lower.adjoint().triangularView<Eigen::Upper>().solveInPlace(Map<VectorXcd>(z, size));
}

} // namespace gr::sbfcast::dsp
