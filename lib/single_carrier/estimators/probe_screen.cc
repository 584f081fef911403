// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/probe_screen.h"

#include "simd/kernels.h"

#include <cmath>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// In noise of unit power, the error of L symbols is Gamma(L - 1/2). Its median is about L - 5/6.
constexpr float kMedianShortfall = 0.82f;
/// An outlier's error passes kGrowth L + kChance. For a pair of pilots that is 17, which noise
/// reaches once in 5e6 times. The factor leaves room for a step of 3 dB in the noise.
constexpr float kGrowth = 2.5f;
constexpr float kChance = 12;
/// The median of this many is good to 13%.
constexpr int kMostForMedian = 80;
/// Fewer known symbols give no SNR worth acting on.
constexpr int kLeastSymbols = 24;

} // namespace

void ProbeScreen::measure(const FramePlan& plan, const cf* expected, const cf* symbols)
{
    d_sums.resize(plan.size());
    for (int j = 0; j < plan.size(); j++) {
        // About g a x, so that a small error is not lost in the rounding of a large signal.
        const Probe& probe = plan.probe(j);
        cf along = 0;
        float error = 0;
        for (int t = probe.start; t < probe.start + probe.length; t++) {
            const cf e = symbols[t] * std::conj(plan.known()[t]) - expected[j];
            along += e;
            error += std::norm(e);
        }
        const float model = probe.length * std::norm(expected[j]);
        const float excess = (along * std::conj(expected[j])).real();
        d_sums[j] = {model, model + 2 * excess + error, model + excess,
                     error - excess * excess / (model + kSilence)};
    }
}

float ProbeScreen::snr_within(const FramePlan& plan, Span span) const
{
    double model = kSilence;
    double energy = 0;
    double product = 0;
    int count = 0;
    for (int j = 0; j < plan.size(); j++) {
        const Probe& probe = plan.probe(j);
        if (probe.start < span.start || probe.start + probe.length > span.end)
            continue;
        model += d_sums[j].model;
        energy += d_sums[j].energy;
        product += d_sums[j].product;
        count += probe.length;
    }
    const double explained = product * product / model;
    return count < kLeastSymbols ? NAN : explained / std::max<double>(energy - explained, kSilence);
}

float ProbeScreen::usual_noise(const FramePlan& plan, int first, int end)
{
    d_scratch.clear();
    // An odd stride meets every beam of an even rank.
    for (int j = first; j < end; j += (end - first) / kMostForMedian | 1)
        if (plan.probe(j).length)
            d_scratch.push_back(d_sums[j].error / (plan.probe(j).length - kMedianShortfall));
    return d_scratch.empty() ? 0 : median(d_scratch);
}

bool ProbeScreen::drop_outliers(FramePlan& plan)
{
    const float noise =
        std::max(usual_noise(plan, 0, kSegments), usual_noise(plan, kSegments, plan.size()));
    float power = kSilence;
    for (const Sums& sums : d_sums)
        power += sums.model;
    power /= plan.known_symbols();

    bool dropped = false;
    for (int j = 0; j < plan.size(); j++) {
        const int length = plan.probe(j).length;
        const float limit = noise * (kGrowth * length + kChance);
        // Echoes and distortion grow with a probe's own power.
        if (length && d_sums[j].error > limit * std::max(1.f, d_sums[j].model / (length * power))) {
            plan.drop(j);
            dropped = true;
        }
    }
    return dropped;
}

} // namespace gr::sbfcast::dsp::single_carrier
