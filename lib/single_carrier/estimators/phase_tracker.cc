// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/phase_tracker.h"

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// `expected` was fitted to the whole frame, so the first phase is within about half a radian.
constexpr float kFirstVariance = 0.25f;

/// From a shared reference to a poor dongle. The smoother's RMS error goes with the fourth root of
/// a wrong linewidth, so a coarse choice will do.
constexpr float kLinewidths[] = {3e-8f, PhaseTracker::kUsualLinewidth, 8e-6f, 6e-5f};

} // namespace

double PhaseTracker::filter(const FramePlan& plan, const cf* measured, const cf* expected,
                            float noise, float linewidth, float* phases)
{
    d_smoother_gains.resize(plan.size());
    float phase = 0;
    float variance = kFirstVariance;
    double time = plan.probe(0).centre();
    double likelihood = 0;
    for (int j = 0; j < plan.size(); j++) {
        const Probe& probe = plan.probe(j);
        const float predicted = variance + float(2 * kPi * (probe.centre() - time)) * linewidth;
        d_smoother_gains[j] = variance / predicted;
        time = probe.centre();

        // For a small error e, Im(product) = |expected|^2 e, and the probe's information on the
        // phase is 2 L |expected|^2 / noise.
        const float weight = 2 * probe.length / noise;
        const cf product = measured[j] * std::conj(expected[j]) * std::polar(1.f, -phase);
        likelihood += weight * product.real();
        variance = predicted / (1 + predicted * weight * std::norm(expected[j]));
        phase += variance * weight * product.imag();
        phases[j] = phase;
    }
    return likelihood;
}

void PhaseTracker::track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                         float linewidth, float* phases)
{
    filter(plan, measured, expected, noise, linewidth, phases);
    // The backward pass of Rauch, Tung and Striebel.
    for (int j = plan.size() - 1; j > 0; j--)
        phases[j - 1] += d_smoother_gains[j] * (phases[j] - phases[j - 1]);
}

void PhaseTracker::track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                         float* phases)
{
    double best = -HUGE_VAL;
    float chosen = kUsualLinewidth;
    for (float linewidth : kLinewidths) {
        const double likelihood = filter(plan, measured, expected, noise, linewidth, phases);
        if (likelihood > best) {
            best = likelihood;
            chosen = linewidth;
        }
    }
    track(plan, measured, expected, noise, chosen, phases);
}

} // namespace gr::sbfcast::dsp::single_carrier
