// SPDX-License-Identifier: GPL-3.0-or-later
// Weighted least squares for a family of nested models.
//
//     minimise over c:  sum over j of w_j |y_j - sum over i of c_i u_i[j]|^2
//
// The solution obeys the normal equations L L^H c = b, with b_i = sum over j of w_j conj(u_i[j])
// y_j. The leading rows of the Cholesky factor L belong to the model of the leading regressors
// alone, so one factor serves every such model.
//
// Eigen would be compiled for SSE2 alone. With the kernels that are chosen at run time, and in
// single precision, the 600 unknowns of a fading frame take a fraction of its time.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

class LeastSquares {
public:
    /// u_i[j] is regressors[i * count + j], for i below `size`. `ridge` is added to the diagonal,
    /// and keeps a singular system solvable. It is raised if rounding could outweigh it.
    void factor(const cf* regressors, const float* weights, int size, int count, double ridge);

    /// The same from the normal matrix, if that is made of `blocks` x `blocks` squares which depend
    /// only on how far they lie below the diagonal. Those are given in that order, row by row.
    void factor_toeplitz(const cf* squares, int side, int blocks, double ridge);

    /// Replaces b by z = L^-1 b. |z_i|^2 is the squared error that regressor i removes, after
    /// those before it. In white noise alone its mean is the noise power at w = 1.
    void whiten(cd* b, int size) const;
    /// The same for many b at once, which reads L only once. Entry i of each is in row i.
    void whiten(cf* rows, int size, int count) const;

    /// Replaces z by the coefficients c = L^-H z of the first `size` regressors.
    void solve(cd* z, int size) const;

    /// Replaces c by L L^H c, which is the normal matrix times c.
    void multiply(cd* c, int size) const;

    /// A ridge says that each c_i is CN(0, noise / ridge). Regressor i then adds this to the log of
    /// the probability of y: |z_i|^2 / noise - ln(L_ii^2 / ridge).
    double evidence(int i, cd whitened, double noise) const;

    /// How far y rather than the ridge decides c_i, from 0 to 1: 1 - ridge / L_ii^2.
    double measured_share(int i) const;

private:
    /// Turns the normal matrix in d_matrix into L.
    void decompose(double ridge);

    float diagonal(int i) const { return d_matrix[i * (d_size + 1)].real(); }

    double d_ridge = 0;
    int d_size = 0;
    /// Line j holds row j of L up to the diagonal, and column j from there on.
    std::vector<cf> d_matrix;
};

} // namespace gr::sbfcast::dsp
