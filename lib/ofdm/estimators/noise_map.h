// SPDX-License-Identifier: GPL-3.0-or-later
// Where a body has more noise than elsewhere: a tone on some subcarriers, a burst on some symbols.
// Element (u, t) is trusted by the product of two weights, each the usual noise over its own.
//
// Some noise grows with the signal: what phase noise leaks between subcarriers, and what amplifiers
// and late echoes add. So a subcarrier whose power is p times the mean is expected to have
// 1 + share (p - 1) times the usual noise, for the share that explains the pilots' errors best.
#pragma once

#include "ofdm/estimators/pilot_plan.h"

namespace gr::sbfcast::dsp::ofdm {

class NoiseMap {
public:
    /// Starts a body. `heard` is for each symbol whether it arrived and was not blanked. With no
    /// channel known yet, it can only distrust the symbols whose pilots are far too strong.
    void begin(const PilotPlan& plan, const cf* measured, const std::vector<char>& heard);

    /// Sets the weights by how far the pilots lie from what the channel's estimate expects. That
    /// estimate has taken in the share `fitted` of the noise.
    void update(const PilotPlan& plan, const cf* measured, const cf* expected, float fitted = 0);

    const std::vector<float>& subcarriers() const { return d_subcarriers; }
    const std::vector<float>& symbols() const { return d_symbols; }
    /// The noise that its power leads a subcarrier to expect, over the usual.
    float expected_noise(int u) const { return d_expected_noises[u]; }
    /// For each pilot, and kGramOverrun more.
    const float* pilots() const { return d_pilots.data(); }

private:
    void follow_power(const PilotPlan& plan, const cf* expected);
    void weigh_symbols(const PilotPlan& plan);
    /// Returns whether any stands out.
    bool weigh_subcarriers(const PilotPlan& plan, float fitted);
    void weigh_pilots(const PilotPlan& plan);

    std::vector<char> d_heard;
    std::vector<float> d_errors, d_expected_noises, d_subcarriers, d_symbols, d_pilots;
};

} // namespace gr::sbfcast::dsp::ofdm
