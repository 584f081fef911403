// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/frequency_estimator.h"

#include "simd/kernels.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Symbols are summed in fours first. At the widest range of 0.0225 that loses 0.1 dB.
constexpr int kGroup = 4;
constexpr int kMaxGroups = kSegmentLength / kGroup;
/// Trial frequencies on each side of zero. Neighbours are then within a tenth of the main lobe's
/// half-width, where it is close to a parabola.
constexpr int kPreambleSteps = 8;
/// Over a frame, trial frequencies are this share of the main lobe's half-width apart.
constexpr double kProbeStep = 0.25;

/// Where `values` peak, in steps from the middle one.
template <class T>
double peak_from_middle(const T* values, int steps)
{
    const T* best = std::max_element(values + 1, values + 2 * steps);
    return best - values - steps + peak_offset(best[-1], best[0], best[1]);
}

} // namespace

double preamble_frequency(const cf* tones, int start, int length, double range)
{
    // The sum of the periodograms is the transform of the sum of the autocorrelations R:
    //     P(f) = R[0] + 2 Re sum over lags m > 0 of R[m] exp(-2 pi i f m)
    const int groups = length / kGroup;
    cf correlation[kMaxGroups] = {};
    for (int s = 0; s < kSegments; s++) {
        const cf* segment = tones + s * kSegmentLength + start;
        cf sums[kMaxGroups];
        for (int i = 0; i < groups; i++) {
            sums[i] = std::accumulate(segment + i * kGroup, segment + (i + 1) * kGroup, cf());
            for (int lag = 1; lag <= i; lag++)
                correlation[lag] += sums[i] * std::conj(sums[i - lag]);
        }
    }

    const double step = range / kPreambleSteps;
    double powers[2 * kPreambleSteps + 1];
    for (int i = 0; i <= 2 * kPreambleSteps; i++) {
        const cf turn(phasor(-step * (i - kPreambleSteps) * kGroup));
        cf sum = 0;
        for (int lag = groups - 1; lag > 0; lag--)
            sum = (sum + correlation[lag]) * turn;
        powers[i] = sum.real();
    }
    return step * peak_from_middle(powers, kPreambleSteps);
}

double preamble_frequency_variance(double snr)
{
    constexpr double kLength = kSegmentLength;
    return 6 / (4 * kPi * kPi * snr * kSegments * kLength * (kLength * kLength - 1));
}

double ProbeFrequency::estimate(const FramePlan& plan, const cf* means, const cf* beams,
                                double range)
{
    const int count = plan.size();
    const double step = kProbeStep / plan.symbols();
    const int steps = std::ceil(range / step) + 1;

    // The terms are conjugated, which leaves P as it is. Each trial turns them one step further.
    d_terms.resize(count);
    d_steps.resize(count);
    for (int j = 0; j < count; j++) {
        const Probe& probe = plan.probe(j);
        const auto turn = [&](double frequency) {
            return std::polar(1.f, float(2 * kPi * frequency * probe.centre()));
        };
        d_terms[j] = std::conj(means[j]) * float(probe.length) * turn(-steps * step);
        d_steps[j] = turn(step);
    }
    d_powers.assign(2 * steps + 1, 0);
    for (float& power : d_powers) {
        for (int k = 0; k < plan.rank(); k++)
            power += std::norm(dot(d_terms.data(), beams + k * count, count));
        volk_32fc_x2_multiply_32fc(d_terms.data(), d_terms.data(), d_steps.data(), count);
    }
    return step * peak_from_middle(d_powers.data(), steps);
}

} // namespace gr::sbfcast::dsp::single_carrier
