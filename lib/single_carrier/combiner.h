// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's data symbols, from its received symbols and the estimate of g.
//
// With the weights a drawn again from the seed, a data symbol arrives as y = g a x + n. Combining
// gives x with the SNR |g a|^2 / noise, which scales its LLRs.
#pragma once

#include "front_end/span.h"
#include "single_carrier/estimators/channel_estimator.h"
#include "waveform/control_code.h"

namespace gr::sbfcast::dsp::single_carrier {

/// It only refers to what it is given.
struct Combiner {
    const FramePlan& plan;
    const ChannelEstimator& estimator;
    const cf* received;
    /// What is given up, in symbols of the frame.
    const std::vector<Span>& bursts;
    /// Of each entry of g, over the noise.
    const float variance = estimator.variance(plan);

    /// The data symbols of periods [first, last) without their pilots, and their power gains.
    void combine(const Law& law, uint32_t frame, int first, int last, cf* symbols,
                 float* gains) const;
    /// Zeroes those of the gains that bursts took.
    void erase_bursts(int first, int last, float* gains) const;
    /// The header with the eigenvalues that open its body, if there are any. Nothing if they are
    /// lost.
    std::optional<Header> with_eigenvalues(Header header, ControlCode& control) const;
};

} // namespace gr::sbfcast::dsp::single_carrier
