// SPDX-License-Identifier: GPL-3.0-or-later
// The mean delay of each column of F. In open loop and in a sounding a column is one antenna, so
// skew between antennas is a delay for each column. With that taken out, one number stands for what
// would cost the channel's estimator several terms in every cell.
#pragma once

#include "ofdm/estimators/pilot_plan.h"

namespace gr::sbfcast::dsp::ofdm {

class ColumnDelays {
public:
    void estimate(const PilotPlan& plan, const cf* measured, const float* weights);

    /// In samples; 0 unless the pilots show it clearly.
    double delay(int column) const { return d_delays[column]; }
    /// What those delays do to subcarrier u: a phasor for each column.
    const cf* turns(int u) const { return &d_turns[u * d_delays.size()]; }

    /// Takes the delays out of a value for each pilot, or puts them back.
    void remove(const cf* values, cf* out) const;
    void restore(cf* values) const;

private:
    /// From a column's sum of pilots on each subcarrier.
    static double mean_delay(const PilotPlan& plan, const cf* sums);

    std::vector<double> d_delays;
    std::vector<cf> d_sums, d_turns, d_pilot_turns;
};

} // namespace gr::sbfcast::dsp::ofdm
