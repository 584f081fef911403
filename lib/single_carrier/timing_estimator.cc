// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/timing_estimator.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

constexpr int kBlock = 256;
/// The prior's standard deviation. It matters only in frames too short to show their drift.
constexpr double kUsualDrift = 40e-6;

cd TimingEstimator::sum_along(double drift) const
{
    const cd turn = phasor(-drift * kBlock);
    cd sum = 0;
    for (auto line = d_lines.rbegin(); line != d_lines.rend(); ++line)
        sum = sum * turn + cd(*line);
    return sum;
}

Timing TimingEstimator::estimate(const cf* samples, int symbols, const Acquisition& preamble)
{
    const int blocks = symbols / kBlock;
    d_lines.resize(blocks);
    cf filtered[2 * kBlock + 16];
    for (int b = 0; b < blocks; b++) {
        matched_filter(samples + 2 * b * kBlock, std::size(filtered), filtered);
        d_lines[b] = timing_line(filtered, kBlock);
    }
    // Neighbouring lines differ almost only by their noise.
    double noise = 1e-20;
    for (int b = 1; b < blocks; b++)
        noise += std::norm(d_lines[b] - d_lines[b - 1]) / (2 * (blocks - 1));

    // The posterior's main lobe is a symbol wide over the frame: find it, then its top.
    const auto score = [&](double drift) {
        return std::norm(sum_along(drift)) / (blocks * noise) -
               0.5 * std::pow(drift / kUsualDrift, 2);
    };
    const int steps = std::max(4, int(kMaxDrift * symbols / 0.3));
    double step = kMaxDrift / steps, drift = 0, best = -HUGE_VAL;
    for (int i = -steps; i <= steps; i++)
        if (const double value = score(i * step); value > best)
            best = value, drift = i * step;
    for (int pass = 0; pass < 2; pass++, step /= 4)
        drift += step * peak_offset(score(drift - step), score(drift), score(drift + step));

    // Weigh this against the preamble, whose variance is twice its Cramer-Rao bound and the
    // error of the detector's interpolation.
    const cd line = sum_along(drift);
    const double from_preamble = preamble.timing - drift * kPreambleLength / 2;
    const double from_line = std::arg(line) / (2 * kPi) - drift * kBlock / 2;
    const double line_variance = blocks * noise / (8 * kPi * kPi * (std::norm(line) + 1e-20));
    const double preamble_variance = 0.3 / (kSegments * kSyncLength * preamble.snr) + 0.05 * 0.05;
    const double trust = preamble_variance / (preamble_variance + line_variance);
    return {from_preamble + trust * std::remainder(from_line - from_preamble, 1.0), drift};
}

} // namespace gr::sbfcast::dsp::single_carrier
