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
    /// A subcarrier's pilots recur each period, so one more turn a period looks like a path that is
    /// 7/16 of the FFT later. If the plan's paths lie so far apart that they could be confused, the
    /// caller must have found the carrier offset to within half such a turn.
    static bool is_ambiguous(const PilotPlan& plan)
    {
        return 8 * plan.span() > plan.numerology().fft_size;
    }

    Offsets find(const PilotPlan& plan, const cf* measured, const float* weights);

private:
    /// The power of the pilots at each frequency of the search, for each strip of subcarriers.
    void measure_spectra(const PilotPlan& plan, const cf* measured, const float* weights, int reach,
                         double step);

    std::vector<cf> d_twiddles;
    std::vector<float> d_spectra;
};

} // namespace gr::sbfcast::dsp::ofdm
