// SPDX-License-Identifier: GPL-3.0-or-later
// Symbol timing and sample-clock offset, from a whole frame at once.
//
// The mean power of a matched filter's output swings at the symbol rate whatever the symbols
// and their gains are, so this needs no decisions and works under stochastic beamforming. The
// preamble's timing settles which whole symbol it is.
#pragma once

#include "single_carrier/header_reader.h"

namespace gr::sbfcast::dsp::single_carrier {

class TimingEstimator {
public:
    /// `samples` are a front end's corrected samples.
    Timing estimate(const cf* samples, int symbols, const Acquisition& preamble);

private:
    /// The lines summed along a drift, with the phase at the first block.
    cd sum_along(double drift) const;

    std::vector<cf> d_lines;
};

} // namespace gr::sbfcast::dsp::single_carrier
