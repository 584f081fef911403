// SPDX-License-Identifier: GPL-3.0-or-later
// The carrier and clock offsets of a body, roughly, with no knowledge of the channel.
#pragma once

#include "ofdm/estimators/pilot_plan.h"

namespace gr::sbfcast::dsp::ofdm {

struct Offsets {
    /// What the preamble left of the carrier offset, in turns a symbol.
    double frequency = 0;
    /// How much longer a symbol is than it should be, as a fraction.
    double drift = 0;
};

class OffsetSearch {
public:
    /// A subcarrier's pilots recur each period, so one more turn a period looks like a path of
    /// another delay, which a long prefix may hold. `doubt` then narrows the search: it is
    /// Windows'.
    Offsets find(const PilotPlan& plan, const cf* measured, const float* weights, double doubt = 0);

private:
    /// The power of the pilots at each frequency of the search, for each strip of subcarriers.
    void measure_spectra(const PilotPlan& plan, const cf* measured, const float* weights, int reach,
                         double step);

    std::vector<cf> d_twiddles;
    std::vector<float> d_spectra;
};

} // namespace gr::sbfcast::dsp::ofdm
