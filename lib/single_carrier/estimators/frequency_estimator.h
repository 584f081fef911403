// SPDX-License-Identifier: GPL-3.0-or-later
// The carrier offset f, in turns a symbol, from known symbols whose modulation has been removed.
//
// For one tone of unknown size and phase in white noise, the likeliest f is the peak of the
// periodogram. For several tones that share f but not their phases, the periodograms add. With K
// tones of L symbols each, the Cramer-Rao bound is (Rife and Boorstyn, 1974)
//
//     var f >= 6 / (4 pi^2 SNR K L (L^2 - 1))
#pragma once

#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

/// From the preamble, where each segment is a tone. Only [start, start + length) of each segment
/// is read, and f is sought within +-range.
double preamble_frequency(const cf* tones, int start, int length, double range);

/// The bound above, for whole segments.
double preamble_frequency_variance(double snr);

/// From the probes of a whole frame, where each entry of g is a tone:
///
///     P(f) = sum over k of |sum over j of L_j y_j conj(a_jk) exp(-2 pi i f t_j)|^2
///
/// Probe j has L_j symbols about the time t_j, the beam a_j and the mean y_j.
class ProbeFrequency {
public:
    /// `means` is y, and beams[k * plan.size() + j] is a_jk. f is sought within +-range.
    double estimate(const FramePlan& plan, const cf* means, const cf* beams, double range);

private:
    std::vector<cf> d_terms;
    std::vector<cf> d_steps;
    std::vector<float> d_powers;
};

} // namespace gr::sbfcast::dsp::single_carrier
