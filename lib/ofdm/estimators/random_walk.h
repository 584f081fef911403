// SPDX-License-Identifier: GPL-3.0-or-later
// Wiener phase noise, seen once a symbol:
//
//     theta(t) = theta(t - 1) + trend + a Gaussian step of variance 2 pi linewidth x symbol length
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp::ofdm {

/// A walk with no trend, however far it goes. Each symbol's measurement has the likeliest phase as
/// its argument, and the inverse of that phase's variance as its magnitude.
std::vector<double> follow_walk(const std::vector<cd>& measured, double step_variance);

/// The same walk near an estimate of it, where everything is linear.
class RandomWalk {
public:
    /// Symbol t is measured as theta[t] + gradient[t] / precisions[t], with the variance
    /// 1 / precisions[t]. This takes the linewidth under which those measurements are likeliest.
    RandomWalk(const double* theta, const double* gradient, const std::vector<double>& precisions,
               int symbol_length);

    double step_variance() const { return d_step_variance; }
    /// The real numbers that the measurements decide, rather than the prior.
    double unknowns() const { return d_unknowns; }

    /// The prior's cost is theta^T K theta / 2. This adds sign K x to `sums`.
    void add_prior(double sign, const double* x, double* sums) const;
    /// Replaces b by (K + diag(precisions))^-1 b, which is what a Kalman smoother does.
    void smooth(double* b) const;

private:
    /// smooth() without the trend, where K is tridiagonal.
    void solve_tridiagonal(double* b) const;

    double d_step_variance = 0, d_unknowns = 0;
    /// The trend takes this times (last theta - first theta)^2 / 2 off the cost.
    double d_trend = 0;
    /// The inverses of the tridiagonal matrix's pivots, and its response to a pull at both ends.
    std::vector<double> d_pivots, d_tilt;
};

} // namespace gr::sbfcast::dsp::ofdm
