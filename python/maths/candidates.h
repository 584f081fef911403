// SPDX-License-Identifier: GPL-3.0-or-later
// Ranks random N x k weights B by the worst gain min_i |h_i B|^2 at full power: the
// gain over the load, where the load is the larger of |B|^2 and each antenna's power over `limit`.
#pragma once

#include "linear_algebra.h"

namespace gr::sbfcast::maths {

/// The indices of the `keep` best among `count` candidates, best first. Each candidate is `beams`
/// consecutive vectors of N weights. `by_user` is N x M, the transpose of H.
std::vector<int> best_candidates(const Matrix& by_user, double limit, const Complex* candidates,
                                 int count, int beams, int keep);

} // namespace gr::sbfcast::maths
