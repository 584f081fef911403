// SPDX-License-Identifier: GPL-3.0-or-later
// The max-min covariance problem as power minimisation, for unit rows a_i and demands b_i <= 1:
//
//     minimise t   subject to   a_i X a_i^H >= b_i,   tr X <= t,   X_nn <= limit t,   X >= 0
//
// A primal-dual path-following method, with the HKM direction and Mehrotra's corrector. Each user's
// constraint has rank one, so the Newton system is the entrywise product of A X A^H and the
// conjugate of A Z^-1 A^H: a step costs O(M^2 N + M^3 + N^3).
#pragma once

#include "linear_algebra.h"

namespace gr::sbfcast::maths {

struct Solution {
    Matrix covariance;     ///< X, up to scale
    Vector user_weights;   ///< multipliers of the users' constraints
    Vector antenna_prices; ///< multipliers of X_nn <= limit t
};

/// Returns the best primal and dual points met, once their relative gap is under `tolerance` or
/// rounding stops the progress. A `limit` of 1 is no limit.
Solution solve_covariance(const Matrix& directions, const Vector& demands, double limit,
                          double tolerance);

} // namespace gr::sbfcast::maths
