// SPDX-License-Identifier: GPL-3.0-or-later
// The steps of receive gain in a frame, from its probes.
//
// The channel's polynomial bends to follow a step, and so hides a part of it. So the steps are
// divided out and the channel is fitted again, in turn, until their sizes settle.
#pragma once

#include "front_end/gain_steps.h"
#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/probe_screen.h"

namespace gr::sbfcast::dsp::single_carrier {

struct ProbeStep {
    /// The first probe after the step.
    int place;
    /// The amplitude after it over that before.
    float size;
};

class StepFinder {
public:
    /// `screen` has measured these symbols against `estimator`. All three are left as they are
    /// without the steps, each of which is divided out from the start of its probe's period on.
    const std::vector<ProbeStep>& find(const FramePlan& plan, ChannelEstimator& estimator,
                                       ProbeScreen& screen, cf* symbols, float noise);

private:
    void take_ratios(const FramePlan& plan, const ProbeScreen& screen);

    GainSteps d_series;
    std::vector<int> d_places;
    std::vector<ProbeStep> d_steps;
};

} // namespace gr::sbfcast::dsp::single_carrier
