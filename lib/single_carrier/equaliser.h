// SPDX-License-Identifier: GPL-3.0-or-later
// Removes short echoes with a symbol-spaced filter, trained on the frame's known symbols.
//
// The data around a pilot is unknown, but a linear equaliser needs only its target. It runs
// only where the probes show interference, so a flat channel loses nothing to it.
#pragma once

#include "simd/cholesky.h"
#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class Equaliser {
public:
    /// Symbols read before and after the frame.
    static constexpr int kReach = 5;

    /// `expected` is g a for each probe. Returns whether `symbols` changed.
    bool apply(const FramePlan& plan, const cf* expected, cf* symbols);

private:
    Cholesky d_normal;
    std::vector<cf> d_filtered = with_room<cf>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
