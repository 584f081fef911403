// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/frame_fit.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// The frame's end is judged on this many probes, which is 40 pilots.
constexpr int kLastProbes = 20;
/// Data in the pilots' place at least doubles their error, from -3 dB up. Over 40 pilots chance
/// moves it by 16%, and a wrong verdict costs only a second search.
constexpr float kErrorGrowth = 1.6f;
/// With little noise, the model itself may be this far off at the frame's end: -20 dB.
constexpr float kModelError = 0.01f;

/// By chance a model explains one symbol's noise for each unknown. It must explain twice that,
/// and this much more. A sounding frame at -10 dB explains 200.
constexpr float kConfirmingMargin = 40;

/// Samples have unit power, so this is the rounding of single precision over a frame: -80 dB.
constexpr float kLeastNoise = 1e-8f;

/// Over some probes: the sums of |e|^2, |y|^2 and |g a|^2, and the symbols summed.
struct Sums {
    float error = 0;
    float energy = 0;
    float model = kSilence;
    int count = 0;
};

Sums sum_over(const FramePlan& plan, int first, int end, const cf* expected, const cf* symbols)
{
    Sums sums;
    for (int j = first; j < end; j++) {
        const Probe& probe = plan.probe(j);
        for (int t = probe.start; t < probe.start + probe.length; t++) {
            sums.error += std::norm(symbols[t] - expected[j] * plan.known()[t]);
            sums.energy += std::norm(symbols[t]);
        }
        sums.model += probe.length * std::norm(expected[j]);
        sums.count += probe.length;
    }
    return sums;
}

} // namespace

FrameFit assess_fit(const FramePlan& plan, const cf* expected, int unknowns, const cf* symbols)
{
    const int first_of_last = std::max(kSegments, plan.size() - kLastProbes);
    const Sums preamble = sum_over(plan, 0, kSegments, expected, symbols);
    const Sums body = sum_over(plan, kSegments, plan.size(), expected, symbols);
    const Sums last = sum_over(plan, first_of_last, plan.size(), expected, symbols);

    FrameFit fit;
    const int freedom = std::max(preamble.count + body.count - unknowns, 1);
    fit.noise = std::max((preamble.error + body.error) / freedom, kLeastNoise);
    fit.evm = std::sqrt(body.error / body.model);

    const float usual_error = last.count * preamble.error / std::max(preamble.count, 1);
    fit.ends_well = plan.probe(plan.size() - 1).length &&
                    last.error < kErrorGrowth * usual_error + kModelError * last.model;

    const float explained = (body.energy - body.error) / (body.error / body.count);
    fit.confirmed = explained > 2 * unknowns + kConfirmingMargin;
    return fit;
}

} // namespace gr::sbfcast::dsp::single_carrier
