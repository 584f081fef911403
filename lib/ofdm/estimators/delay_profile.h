// SPDX-License-Identifier: GPL-3.0-or-later
// Where a body's paths lie, from its cyclic prefixes. That needs neither pilots nor beams.
//
// On a path of delay d, sample n of a symbol recurs M samples later if d + 10 <= n < d + prefix.
// So the mean over the symbols of |y[n + M] - y[n]|^2 / 2 is the noise, plus the power of the paths
// for which n lies outside that range. It has a valley from the latest path's first such sample to
// the earliest path's last. A window that starts there meets no other symbol on any path, and the
// valley is narrower than the prefix by the span of the paths.
#pragma once

#include "ofdm/analyser.h"

namespace gr::sbfcast::dsp::ofdm {

/// Of the paths that are not far under the noise, in samples.
struct Paths {
    /// The delay half way from the earliest to the latest.
    double centre = 0;
    /// From one to the other, rounded up. It is 0 if the standard prefix would hold them.
    int span = 0;
    /// What the windows' frequency leaves of the carrier offset, in turns a sample, and the
    /// standard deviation of that.
    double frequency = 0, frequency_doubt = 0;
    /// The valley's floor, as a share of the power: the noise, and paths that the prefix cannot
    /// hold.
    float unrepeated = 0;
};

/// Some path must have a delay near 0.
Paths find_paths(const Analyser& analyser, const Windows& windows);

} // namespace gr::sbfcast::dsp::ofdm
