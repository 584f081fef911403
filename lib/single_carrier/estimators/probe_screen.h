// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the probes that interference has spoilt, where the power alone did not show it.
//
// A probe is judged by the error that is left once its own real gain c is allowed for,
//
//     min over c of the sum of |y(t) - c g a x(t)|^2
//
// so that a step of receive gain does not pass for interference.
#pragma once

#include "front_end/span.h"
#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class ProbeScreen {
public:
    /// `expected` is g a for each probe.
    void measure(const FramePlan& plan, const cf* expected, const cf* symbols);

    /// The SNR of the probes within a span of symbols, whatever its gain. NaN if they are too few.
    float snr_within(const FramePlan& plan, Span span) const;

    /// Drops the probes whose error is far above the usual, and returns whether there were any.
    bool drop_outliers(FramePlan& plan);

    /// The sums over a probe of |g a|^2, |y|^2 and Re(y conj(g a x)), and the error above.
    struct Sums {
        float model, energy, product, error;
    };
    const Sums& sums(int j) const { return d_sums[j]; }

private:
    /// The noise power that the median error of probes [first, end) implies.
    float usual_noise(const FramePlan& plan, int first, int end);

    std::vector<Sums> d_sums;
    std::vector<float> d_scratch;
};

} // namespace gr::sbfcast::dsp::single_carrier
