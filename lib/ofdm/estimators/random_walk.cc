// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/random_walk.h"

#include <algorithm>
#include <array>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The linewidths to choose from, in sample rates, start here and double. A lab radio's is about
/// 1e-6 or less.
constexpr double kLeastLinewidth = 1e-9;
constexpr int kLinewidths = 16;
/// The RMS of the trend, in turns a sample: what a preamble leaves of the carrier offset at -5 dB.
constexpr double kUsualTrend = 1e-5;
/// Stands for a precision of 0, as in a symbol that was lost.
constexpr double kLeastPrecision = 1e-6;

/// A belief about a phase is a von Mises law, written as one complex number as the measurements
/// are. Independent beliefs add. This is the belief one step later.
cd after_step(cd belief, double variance)
{
    return belief / (1 + variance * std::sqrt(std::norm(belief)));
}

/// The slope of the line that fits the values best.
double trend_of(const std::vector<double>& values, const std::vector<double>& weights)
{
    double total = 0, times = 0, squares = 0, sum = 0, products = 0;
    for (size_t t = 0; t < values.size(); t++) {
        const double weight = weights[t] + kLeastPrecision;
        total += weight;
        times += weight * t;
        squares += weight * t * t;
        sum += weight * values[t];
        products += weight * t * values[t];
    }
    return (total * products - times * sum) / (total * squares - times * times);
}

/// Runs a Kalman filter for each variance. Its innovations give the measurements' likelihood.
double likeliest_variance(const std::vector<double>& measured,
                          const std::vector<double>& precisions, double least)
{
    // Logarithms are slow, so this many of the innovations' variances are multiplied first.
    constexpr size_t kFactors = 16;
    const double trend = trend_of(measured, precisions);
    std::array<double, kLinewidths> steps, means{}, variances, products, costs{};
    for (int k = 0; k < kLinewidths; k++)
        steps[k] = std::ldexp(least, k);
    variances.fill(1 / kLeastPrecision);
    for (size_t first = 0; first < measured.size(); first += kFactors) {
        products.fill(1);
        for (size_t t = first; t < std::min(first + kFactors, measured.size()); t++)
            for (int k = 0; k < kLinewidths; k++) {
                const double innovation = measured[t] - trend * t - means[k];
                const double spread = 1 + precisions[t] * variances[k], inverse = 1 / spread;
                costs[k] += precisions[t] * inverse * innovation * innovation;
                products[k] *= spread;
                means[k] += (1 - inverse) * innovation;
                variances[k] = variances[k] * inverse + steps[k];
            }
        for (int k = 0; k < kLinewidths; k++)
            costs[k] += std::log(products[k]);
    }
    return steps[std::min_element(costs.begin(), costs.end()) - costs.begin()];
}

} // namespace

std::vector<double> follow_walk(const std::vector<cd>& measured, double step_variance)
{
    // What the symbols before say, what the symbol itself says, and what those after say.
    const int symbols = measured.size();
    std::vector<cd> beliefs = measured;
    cd forward = 0, backward = 0;
    for (int t = 0, back = symbols - 1; t < symbols; t++, back--) {
        beliefs[t] += forward;
        forward = after_step(forward + measured[t], step_variance);
        beliefs[back] += backward;
        backward = after_step(backward + measured[back], step_variance);
    }
    std::vector<double> walk = {std::arg(beliefs[0])};
    for (int t = 1; t < symbols; t++)
        walk.push_back(walk.back() + std::arg(beliefs[t] * std::conj(beliefs[t - 1])));
    return walk;
}

RandomWalk::RandomWalk(const double* theta, const double* gradient,
                       const std::vector<double>& precisions, int symbol_length)
{
    const int symbols = precisions.size();
    std::vector<double> measured(symbols);
    for (int t = 0; t < symbols; t++)
        measured[t] = theta[t] + gradient[t] / (precisions[t] + kLeastPrecision);
    const double q =
        likeliest_variance(measured, precisions, 2 * kPi * kLeastLinewidth * symbol_length);
    d_step_variance = q;
    d_trend = 1 / (q * (symbols - 1 + q / std::pow(2 * kPi * kUsualTrend * symbol_length, 2)));

    for (int t = 0; t < symbols; t++) {
        const int neighbours = (t > 0) + (t + 1 < symbols);
        const double eliminated = t ? d_pivots.back() / (q * q) : 0;
        d_pivots.push_back(1 / (precisions[t] + kLeastPrecision + neighbours / q - eliminated));
        // The smoother's gain for a measurement, where its neighbours are alike.
        d_unknowns += std::sqrt(precisions[t] * q / (4 + precisions[t] * q));
    }
    d_tilt.assign(symbols, 0);
    d_tilt.front() = -1;
    d_tilt.back() = 1;
    solve_tridiagonal(d_tilt.data());
}

void RandomWalk::add_prior(double sign, const double* x, double* sums) const
{
    const int last = d_pivots.size() - 1;
    const double stiffness = sign / d_step_variance, trend = sign * d_trend * (x[last] - x[0]);
    for (int t = 0; t < last; t++) {
        const double pull = stiffness * (x[t + 1] - x[t]) - trend;
        sums[t] -= pull;
        sums[t + 1] += pull;
    }
}

void RandomWalk::solve_tridiagonal(double* b) const
{
    const int last = d_pivots.size() - 1;
    const double stiffness = 1 / d_step_variance;
    for (int t = 1; t <= last; t++)
        b[t] += stiffness * d_pivots[t - 1] * b[t - 1];
    b[last] *= d_pivots[last];
    for (int t = last - 1; t >= 0; t--)
        b[t] = (b[t] + stiffness * b[t + 1]) * d_pivots[t];
}

void RandomWalk::smooth(double* b) const
{
    // The trend changes the matrix by one of rank 1, so Sherman and Morrison's formula applies.
    solve_tridiagonal(b);
    const int last = d_pivots.size() - 1;
    const double tilt = d_trend * (b[last] - b[0]) / (1 - d_trend * (d_tilt[last] - d_tilt[0]));
    for (int t = 0; t <= last; t++)
        b[t] += tilt * d_tilt[t];
}

} // namespace gr::sbfcast::dsp::ofdm
