// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/phase_tracker.h"

namespace gr::sbfcast::dsp::single_carrier {

double PhaseTracker::filter(const FramePlan& plan, const cf* measured, const cf* expected,
                            float noise, float linewidth, float* phases)
{
    d_gains.resize(plan.size());
    float phase = 0, variance = 0.25f;
    double match = 0, last = plan.probe(0).centre();
    for (int j = 0; j < plan.size(); j++) {
        const Probe& probe = plan.probe(j);
        const float predicted = variance + float(2 * kPi * (probe.centre() - last)) * linewidth;
        d_gains[j] = variance / predicted;
        last = probe.centre();
        const float weight = 2 * probe.length / noise;
        const cf error = measured[j] * std::conj(expected[j]) * std::polar(1.f, -phase);
        match += weight * error.real();
        variance = predicted / (1 + predicted * weight * std::norm(expected[j]));
        phases[j] = phase += variance * weight * error.imag();
    }
    return match;
}

void PhaseTracker::track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                         float linewidth, float* phases)
{
    filter(plan, measured, expected, noise, linewidth, phases);
    for (int j = plan.size() - 1; j > 0; j--)
        phases[j - 1] += d_gains[j] * (phases[j] - phases[j - 1]);
}

void PhaseTracker::track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                         float* phases)
{
    double best = -HUGE_VAL;
    float chosen = kUsualLinewidth;
    for (float linewidth : {3e-8f, kUsualLinewidth, 8e-6f, 6e-5f}) {
        const double match = filter(plan, measured, expected, noise, linewidth, phases);
        if (match > best)
            best = match, chosen = linewidth;
    }
    track(plan, measured, expected, noise, chosen, phases);
}

} // namespace gr::sbfcast::dsp::single_carrier
