// SPDX-License-Identifier: GPL-3.0-or-later
// Oscillator phase over a frame: a Kalman smoother for a random walk, seen through the probes.
//
//     theta_j = theta_(j-1) + w_j,                  var w_j = 2 pi linewidth (t_j - t_(j-1))
//     measured_j = exp(i theta_j) expected_j + n_j, var n_j = noise / L_j
//
// Probe j has L_j symbols about the time t_j. Phases are in radians, times in symbols, and the
// linewidth is a fraction of the symbol rate, between half-power points.
#pragma once

#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class PhaseTracker {
public:
    /// The linewidth of an ordinary lab radio.
    static constexpr float kUsualLinewidth = 1e-6f;

    /// Finds theta for each probe. `noise` is the power in one symbol.
    void track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
               float linewidth, float* phases);

    /// The same, with the linewidth that best predicts each probe from those before it.
    void track(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
               float* phases);

private:
    /// The forward pass. Returns the log-likelihood of its predictions, less a constant.
    double filter(const FramePlan& plan, const cf* measured, const cf* expected, float noise,
                  float linewidth, float* phases);

    /// The share of a later correction that the probe before it takes too.
    std::vector<float> d_smoother_gains;
};

} // namespace gr::sbfcast::dsp::single_carrier
