// SPDX-License-Identifier: GPL-3.0-or-later
// The steps of receive gain in a frame, from its probes.
#pragma once

#include "front_end/gain_steps.h"
#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/probe_screen.h"

namespace gr::sbfcast::dsp::single_carrier {

/// `screen` has measured these symbols against `estimator`. All three are left as they are without
/// the steps, each of which is divided out from the start of its probe's period on.
std::vector<GainStep> find_steps(const FramePlan& plan, ChannelEstimator& estimator,
                                 ProbeScreen& screen, cf* symbols, float noise);

} // namespace gr::sbfcast::dsp::single_carrier
