// SPDX-License-Identifier: GPL-3.0-or-later
// Symbol timing and sample-clock offset, from a whole frame at once.
//
// The mean power of a matched filter's output swings at the symbol rate whatever the symbols and
// their gains are (Oerder and Meyr, 1988), so this needs no decisions and works under stochastic
// beamforming. Over block b, about the time t_b in symbols, that line in the power is
//
//     z_b = A exp(2 pi i (offset + drift t_b)) + noise
//
// So the drift is the frequency of a tone, and the offset is its phase. The preamble's timing
// settles which whole symbol it is.
#pragma once

#include "single_carrier/symbol_sampler.h"

namespace gr::sbfcast::dsp::single_carrier {

class TimingEstimator {
public:
    /// `samples` are a sampler's corrected samples. In mid-preamble the timing is known to be
    /// `prior` symbols, with that variance.
    Timing estimate(const cf* samples, int symbols, double prior, double prior_variance);

private:
    /// Sets z_b, and the noise power in each.
    void measure_lines(const cf* samples, int symbols);
    /// S(drift): the lines summed along a drift, with the phase at the first block.
    cd sum_along(double drift) const;
    double likeliest_drift(int symbols) const;

    std::vector<cf> d_lines;
    double d_noise = 0;
};

} // namespace gr::sbfcast::dsp::single_carrier
