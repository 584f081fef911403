// SPDX-License-Identifier: GPL-3.0-or-later
// Weighted least squares for a family of nested models.
//
//     minimise over c:  sum over j of w_j |y_j - sum over i of c_i u_i[j]|^2
//
// The solution obeys the normal equations L L^H c = b, with b_i = sum over j of w_j conj(u_i[j])
// y_j. The leading rows of the Cholesky factor L belong to the model of the leading regressors
// alone, so one factor serves every such model.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

class LeastSquares {
public:
    /// u_i[j] is regressors[i * count + j], for i below `size`. `ridge` is added to the diagonal,
    /// and keeps a singular system solvable.
    void factor(const cf* regressors, const float* weights, int size, int count, double ridge);

    /// Replaces b by z = L^-1 b. |z_i|^2 is the squared error that regressor i removes, after
    /// those before it. In white noise alone its mean is the noise power at w = 1.
    void whiten(cd* b, int size) const;

    /// Replaces z by the coefficients c = L^-H z of the first `size` regressors.
    void solve(cd* z, int size) const;

private:
    int d_size = 0;
    std::vector<cd> d_lower;
};

} // namespace gr::sbfcast::dsp
