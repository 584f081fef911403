// SPDX-License-Identifier: GPL-3.0-or-later
// The impairments of the simulated channel. Time is in samples and angles are in radians.
#pragma once

#include <complex>
#include <cstdint>
#include <utility>
#include <vector>

namespace gr::sbfcast {

/// One transmit chain.
struct chain_settings {
    double phase = 0;
    double drift = 0; ///< radians a sample
};

/// The way to one user, and that user's radio.
struct user_settings {
    uint64_t seed = 0;
    double doppler = 0; ///< the largest shift, in cycles a sample
    double delay = 0;
    /// Each path's further delay, and its gain.
    std::vector<std::pair<double, std::complex<double>>> paths = {{0, 1}};
    double clock_offset = 0; ///< the receiver takes 1 + this many samples for each one sent
    double phase = 0;
    double frequency = 0; ///< cycles a sample
    double linewidth = 0; ///< cycles a sample, between half-power points
    double noise = 0;     ///< power in a sample
    double iq_gain = 1;   ///< I over Q
    double iq_phase = 0;
    std::complex<double> dc = 0;
    double gain = 1; ///< applied last
};

} // namespace gr::sbfcast
