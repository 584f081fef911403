// SPDX-License-Identifier: GPL-3.0-or-later
// The impairments of the simulated channel. Time is in samples and angles are in radians.
#pragma once

#include <complex>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

namespace gr::sbfcast {

/// One transmit chain.
struct chain_settings {
    double phase = 0;
    double drift = 0; ///< radians a sample
    double delay = 0;
    /// The largest amplitude that its amplifier gives, in the units of the input.
    double saturation = std::numeric_limits<double>::infinity();
};

/// A carrier that a user picks up.
struct tone_settings {
    std::complex<double> amplitude = 0;
    double frequency = 0; ///< cycles a sample
    double drift = 0;     ///< its change in one sample
};

/// Bursts that a user picks up, at random times.
struct burst_settings {
    double power = 0;
    double duty = 0; ///< their share of the time
    double length = 1;
    double hopping = 0;   ///< the share of them that are narrow; the others are white
    double bandwidth = 0; ///< of a narrow one, in cycles a sample
    double hop_range = 0; ///< the width of the band in which its centre lies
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
    double gain = 1; ///< applied to all of the above, and to the tones and bursts
    std::vector<tone_settings> tones = {};
    burst_settings bursts = {};
    double agc_step = 1;     ///< a further gain, which goes on and off
    double agc_interval = 0; ///< the mean time between its steps
    /// I and Q are clipped to this, last of all.
    double full_scale = std::numeric_limits<double>::infinity();
};

} // namespace gr::sbfcast
