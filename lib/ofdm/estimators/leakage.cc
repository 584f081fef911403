// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/leakage.h"

#include "front_end/faults.h"
#include "simd/kernels.h"
#include "simd/least_squares.h"

namespace gr::sbfcast::dsp::ofdm {
namespace {

using Input = Analyser::Input;

/// Leakage is cancelled from this share of the noise on, which costs 0.3 dB.
constexpr float kWorthCancelling = 0.07f;

/// No radio is expected to leave more of an image than this, -20 dB, once its mean is gone.
constexpr float kWorstImage = 0.01f;
constexpr int kImageTerms = 4;
/// The image is measured on about this many pilots, and so to 1% of the noise.
constexpr int kImagePilots = 400;

/// Over a window in which a random walk gains the variance v, the line that fits it best rises by
/// an amount of variance 1.2 v. A rise of x radians leaks x^2 / 12 of the power.
constexpr double kRiseVariance = 1.2;

} // namespace

bool LeakageCanceller::cancel_image(Analyser& analyser, const Windows& windows,
                                    BodyEstimator& estimator, std::vector<cf>& grid)
{
    const PilotPlan& plan = estimator.plan();
    const float noise = estimator.noise();
    if (kWorstImage * estimator.power() < kWorthCancelling * noise)
        return false;
    // Pilots come in pairs, so an odd step meets every subcarrier's.
    const int every = std::max(plan.size() / kImagePilots - 1, 1) | 1;
    analyser.analyse(windows, d_grid, Input::mirrored, every);
    estimator.take_pilots(d_grid.data(), d_pilots);

    const int subcarriers = plan.grid().subcarriers();
    const auto frequency = [&](int u) { return 2.f * plan.numerology().bin(u) / subcarriers; };
    std::vector<int> used;
    std::vector<float> weights;
    for (int j = 0; j < plan.size(); j++)
        if (d_pilots[j] != cf(0)) {
            used.push_back(j);
            weights.push_back(estimator.noise_map().pilots()[j]);
        }
    const int count = used.size();
    d_regressors.resize(kImageTerms * count);
    cd b[kImageTerms] = {};
    for (int i = 0; i < count; i++) {
        cf regressor = d_pilots[used[i]];
        for (int term = 0; term < kImageTerms; term++) {
            d_regressors[term * count + i] = regressor;
            b[term] += weights[i] * std::conj(regressor) * estimator.error(used[i]);
            regressor *= frequency(plan.pilots()[used[i]].subcarrier);
        }
    }
    LeastSquares fit;
    fit.factor(d_regressors.data(), weights.data(), kImageTerms, count, noise / kWorstImage);
    fit.whiten(b, kImageTerms);
    float removed = 0;
    for (const cd& part : b)
        removed += std::norm(part);
    if (!(beyond_chance(removed, kImageTerms, noise) > kWorthCancelling * noise * count))
        return false;
    fit.solve(b, kImageTerms);

    // The channel's fit has taken in a share of the image, as it does of any noise.
    const float seen = std::max(1 - estimator.channel().error(), 0.5f);
    std::vector<cf> images(subcarriers);
    for (int u = 0; u < subcarriers; u++)
        for (int term = kImageTerms - 1; term >= 0; term--)
            images[u] = images[u] * frequency(u) + cf(b[term]) / seen;
    analyser.analyse(windows, d_grid, Input::mirrored);
    for (size_t row = 0; row < grid.size(); row += subcarriers)
        for (int u = 0; u < subcarriers; u++)
            grid[row + u] -= images[u] * d_grid[row + u];
    return true;
}

bool LeakageCanceller::cancel_offsets(Analyser& analyser, const Windows& windows,
                                      BodyEstimator& estimator, std::vector<cf>& grid)
{
    // Offsets are counted here as the rise of the phase over a window, in radians.
    const PilotPlan& plan = estimator.plan();
    const Numerology& numerology = plan.numerology();
    const int subcarriers = numerology.subcarriers();
    const double share = double(numerology.fft_size) / numerology.length();
    const Offsets offsets = estimator.phase().offsets();
    const double variance = kRiseVariance * estimator.phase().step_variance() * share;
    std::vector<float> known(subcarriers);
    double leaked = variance / 12;
    for (int u = 0; u < subcarriers; u++) {
        known[u] = 2 * kPi * (offsets.frequency * share - numerology.bin(u) * offsets.drift);
        leaked += known[u] * known[u] / (12 * subcarriers);
    }
    const float noise = estimator.noise();
    if (!(leaked * estimator.power() > kWorthCancelling * noise))
        return false;

    // Each symbol's own rise, by least squares under that prior.
    analyser.analyse(windows, d_grid, Input::ramped);
    estimator.take_pilots(d_grid.data(), d_pilots);
    const int symbols = plan.grid().symbols();
    const float seen = std::max(1 - estimator.channel().error(), 0.5f);
    std::vector<float> products(symbols), energies(symbols, noise / (2 * variance));
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        const float weight = estimator.noise_map().pilots()[j];
        const float energy = seen * weight * std::norm(d_pilots[j]);
        products[pilot.symbol] += weight * (estimator.error(j) * std::conj(d_pilots[j])).imag() -
                                  known[pilot.subcarrier] * energy;
        energies[pilot.symbol] += energy;
    }
    for (int t = 0; t < symbols; t++) {
        const float rise = products[t] / energies[t];
        const cf* ramped = &d_grid[t * subcarriers];
        cf* row = &grid[t * subcarriers];
        for (int u = 0; u < subcarriers; u++)
            row[u] += (rise + known[u]) * cf(ramped[u].imag(), -ramped[u].real());
    }
    return true;
}

} // namespace gr::sbfcast::dsp::ofdm
