// SPDX-License-Identifier: GPL-3.0-or-later
// The search for N x k weights B that maximise the worst gain min_i |h_i B|^2 at full power: the
// gain over the load, where the load is the larger of |B|^2 and each antenna's power over `limit`.
#pragma once

#include "linear_algebra.h"

namespace gr::sbfcast::maths {

/// The indices of the `keep` best among `count` candidates, best first. Each candidate is `beams`
/// consecutive vectors of N weights. `by_user` is N x M, the transpose of H.
std::vector<int> best_candidates(const Matrix& by_user, double limit, const Complex* candidates,
                                 int count, int beams, int keep);

/// Local ascent by BFGS on a soft minimum of the gains, (sum_i g_i^-p)^(-1/p), which is within a
/// factor M^(1/p) of the minimum. It takes up to `steps` steps at each p = 2^e, for e in
/// `exponents`. The result has any scale.
Matrix ascend(const Matrix& channels, double limit, Matrix weights,
              const std::vector<int>& exponents, int steps);

} // namespace gr::sbfcast::maths
