// SPDX-License-Identifier: GPL-3.0-or-later
// Oscillator phase over a frame: a Kalman smoother for a random walk, seen through the probes.
#pragma once

#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class PhaseTracker {
public:
    /// The linewidth of an ordinary lab radio, as a fraction of the symbol rate.
    static constexpr float kUsualLinewidth = 1e-6f;

    /// Finds the phases in measured[j] = exp(i phase[j]) expected[j] + noise. `noise` is for one
    /// symbol.
    void track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
               float linewidth, float* phases);

    /// The same, with the linewidth that best predicts each probe from those before it.
    void track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
               float* phases);

private:
    /// The forward pass. Returns how well its predictions matched.
    double filter(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                  float linewidth, float* phases);

    std::vector<float> d_gains;
};

} // namespace gr::sbfcast::dsp::single_carrier
