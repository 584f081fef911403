// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/least_squares.h"

#include "simd/kernels.h"

#include <algorithm>
#include <cfloat>

namespace gr::sbfcast::dsp {

void LeastSquares::factor(const cf* regressors, const float* weights, int size, int count,
                          double ridge)
{
    d_size = size;
    d_matrix.resize(size * size);
    std::vector<cf> weighted(count);
    for (int row = 0; row < size; row++) {
        for (int j = 0; j < count; j++)
            weighted[j] = weights[j] * std::conj(regressors[row * count + j]);
        for (int column = 0; column <= row; column++)
            d_matrix[column * size + row] =
                dot(weighted.data(), regressors + column * count, count);
    }
    decompose(ridge);
}

void LeastSquares::factor_toeplitz(const cf* squares, int side, int blocks, double ridge)
{
    d_size = side * blocks;
    d_matrix.resize(d_size * d_size);
    for (int column = 0; column < d_size; column++) {
        const int top = column - column % side;
        for (int row = column; row < d_size; row++)
            d_matrix[column * d_size + row] = squares[(row - top) * side + column - top];
    }
    decompose(ridge);
}

void LeastSquares::decompose(double ridge)
{
    const int size = d_size;
    float largest = 0;
    for (int i = 0; i < size; i++)
        largest = std::max(largest, diagonal(i));
    // Rounding moves the eigenvalues by up to about half of this.
    d_ridge = std::max<double>(ridge, 2 * FLT_EPSILON * size * largest);

    // Cholesky's method, a column at a time: take out the earlier columns, and scale what is left.
    std::vector<cf> weights(size), earlier(size);
    for (int j = 0; j < size; j++) {
        cf* line = &d_matrix[j * size];
        for (int k = 0; k < j; k++) {
            line[k] = d_matrix[k * size + j];
            weights[k] = std::conj(line[k]);
        }
        if (j)
            mix(weights.data(), j, &d_matrix[j], size, size - j, &earlier[j]);
        const float root = std::sqrt(std::max((line[j] - earlier[j]).real(), 0.f) + d_ridge);
        line[j] = root;
        for (int i = j + 1; i < size; i++)
            line[i] = (line[i] - earlier[i]) * (1 / root);
    }
}

double LeastSquares::evidence(int i, cd whitened, double noise) const
{
    return std::norm(whitened) / noise - std::log(diagonal(i) * diagonal(i) / d_ridge);
}

double LeastSquares::measured_share(int i) const
{
    return 1 - d_ridge / (diagonal(i) * diagonal(i));
}

void LeastSquares::whiten(cd* b, int size) const
{
    std::vector<cf> z(size);
    for (int i = 0; i < size; i++)
        b[i] = z[i] = (cf(b[i]) - dot(&d_matrix[i * d_size], z.data(), i)) / diagonal(i);
}

void LeastSquares::whiten(cf* rows, int size, int count) const
{
    std::vector<cf> earlier(count);
    for (int i = 0; i < size; i++) {
        if (i)
            mix(&d_matrix[i * d_size], i, rows, count, count, earlier.data());
        for (int n = 0; n < count; n++)
            rows[i * count + n] = (rows[i * count + n] - earlier[n]) * (1 / diagonal(i));
    }
}

void LeastSquares::solve(cd* z, int size) const
{
    std::vector<cf> conjugates(size);
    for (int i = size - 1; i >= 0; i--) {
        const cf later =
            dot(d_matrix.data() + i * d_size + i + 1, conjugates.data() + i + 1, size - i - 1);
        conjugates[i] = (std::conj(cf(z[i])) - later) / diagonal(i);
        z[i] = std::conj(conjugates[i]);
    }
}

void LeastSquares::multiply(cd* c, int size) const
{
    std::vector<cf> conjugates(size), z(size);
    std::transform(c, c + size, conjugates.begin(), [](cd value) { return cf(std::conj(value)); });
    for (int i = 0; i < size; i++) {
        z[i] = std::conj(dot(&d_matrix[i * d_size + i], &conjugates[i], size - i));
        c[i] = dot(&d_matrix[i * d_size], z.data(), i + 1);
    }
}

} // namespace gr::sbfcast::dsp
