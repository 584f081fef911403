// SPDX-License-Identifier: GPL-3.0-or-later
// How well a channel estimate explains a frame's known symbols, from their errors
//
//     e(t) = y(t) - g a x(t)
#pragma once

#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

struct FrameFit {
    /// The power in one symbol: the sum of |e|^2 over its degrees of freedom.
    float noise;
    /// The RMS of e over that of g a, for the pilots of the body alone.
    float evm;
    /// Whether the last pilots lie where they should. If not, samples were lost.
    bool ends_well;
    /// Whether the body holds this plan's pilots at all.
    bool confirmed;
};

/// `expected` is g a for each probe, from a model of `unknowns` complex numbers.
FrameFit assess_fit(const FramePlan& plan, const cf* expected, int unknowns, const cf* symbols);

} // namespace gr::sbfcast::dsp::single_carrier
