// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/timing_estimator.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Symbols in a block. The widest drift moves the timing by a twentieth of a symbol over it.
constexpr int kBlock = 256;
/// The line reads one sample more than its block. A whole vector more keeps the filter fast.
constexpr int kFiltered = 2 * kBlock + 16;
/// In symbols. The pulse has 3e-4 of its energy beyond this, and the filter costs half.
constexpr int kFilterReach = 4;

/// The prior's standard deviation: two ordinary crystals. It matters only in frames too short to
/// show their drift.
constexpr double kUsualDrift = 40e-6;
/// The main lobe of |S|^2 reaches one symbol over the frame on each side. Trial drifts are this
/// share of that apart, and short frames still get a few.
constexpr double kGridStep = 0.3;
constexpr int kLeastSteps = 4;
/// Parabolas then find the top, each over a narrower span than the last.
constexpr int kRefinements = 2;
constexpr double kNarrowing = 4;

} // namespace

void TimingEstimator::measure_lines(const cf* samples, int symbols)
{
    const int blocks = symbols / kBlock;
    d_lines.resize(blocks);
    cf filtered[kFiltered];
    for (int b = 0; b < blocks; b++) {
        matched_filter(samples + 2 * b * kBlock, kFiltered, filtered, kFilterReach);
        d_lines[b] = timing_line(filtered, kBlock);
    }
    // Neighbouring lines differ almost only by their noise.
    d_noise = kSilence;
    for (int b = 1; b < blocks; b++)
        d_noise += std::norm(d_lines[b] - d_lines[b - 1]) / (2 * (blocks - 1));
}

cd TimingEstimator::sum_along(double drift) const
{
    const cd turn = phasor(-drift * kBlock);
    // Horner's rule on the even and the odd blocks side by side, which halves the wait.
    const cd twice = turn * turn;
    int b = d_lines.size() / 2 * 2;
    cd even = b < int(d_lines.size()) ? d_lines[b] : 0;
    cd odd = 0;
    for (b -= 2; b >= 0; b -= 2) {
        even = even * twice + cd(d_lines[b]);
        odd = odd * twice + cd(d_lines[b + 1]);
    }
    return even + turn * odd;
}

double TimingEstimator::likeliest_drift(int symbols) const
{
    // log p(drift | z) = |S(drift)|^2 / (blocks noise) - (drift / usual)^2 / 2 + a constant
    const auto posterior = [&](double drift) {
        return std::norm(sum_along(drift)) / (d_lines.size() * d_noise) -
               0.5 * std::pow(drift / kUsualDrift, 2);
    };
    const int steps = std::max(kLeastSteps, int(kMaxDrift * symbols / kGridStep));
    double step = kMaxDrift / steps;
    double drift = 0;
    double best = -HUGE_VAL;
    for (int i = -steps; i <= steps; i++) {
        const double value = posterior(i * step);
        if (value > best) {
            best = value;
            drift = i * step;
        }
    }
    for (int pass = 0; pass < kRefinements; pass++) {
        drift +=
            step * peak_offset(posterior(drift - step), posterior(drift), posterior(drift + step));
        step /= kNarrowing;
    }
    return drift;
}

Timing TimingEstimator::estimate(const cf* samples, int symbols, double prior,
                                 double prior_variance)
{
    measure_lines(samples, symbols);
    const double drift = likeliest_drift(symbols);

    // The phase of S has the variance (blocks noise) / (2 |S|^2), and a symbol is 2 pi of it.
    const cd line = sum_along(drift);
    const double from_line = std::arg(line) / (2 * kPi) - drift * kBlock / 2;
    const double line_variance =
        d_lines.size() * d_noise / (8 * kPi * kPi * (std::norm(line) + kSilence));

    // The two offsets are weighed by their inverse variances.
    const double from_prior = prior - drift * kPreambleLength / 2;
    const double trust = prior_variance / (prior_variance + line_variance);
    return {from_prior + trust * std::remainder(from_line - from_prior, 1.0), drift};
}

} // namespace gr::sbfcast::dsp::single_carrier
