// SPDX-License-Identifier: GPL-3.0-or-later
// What the pilots' error consists of, for a frame that lost packets.
//
// The sync symbols repeat with the signs + + - + +, and so does whatever amplifiers make of them.
// A path beyond the prefix adds a part of a neighbour, whose sign may be the same or not:
//
//     symbol           1      2      3      4
//     the one before   same   other  other  same
//     the one after    other  other  same
//
// So under a late path 1 and 4 differ by noise alone, under an early one 1 and 2 do, and 1 and 3
// show either. Error beyond the noise is fading if the channel's model has run out of terms in
// time. Otherwise it is an echo if one shows there and in the body's prefixes, and else distortion.
// A path that is later by a whole symbol looks like noise to all of these, and is sought by itself.
#pragma once

#include "front_end/evidence.h"
#include "front_end/span.h"
#include "ofdm/estimators/body_estimator.h"

namespace gr::sbfcast::dsp::ofdm {

using SyncSymbols = std::array<std::array<cf, kPreambleWidth>, kSyncSymbols>;

/// The share of the power that comes on the strongest path far beyond the prefix, from the peak
/// that it leaves in the autocorrelation of a body's samples. 0 if none shows.
float far_echo(const Analyser& analyser, Span body, const Numerology& numerology);

/// Shares of the received power: Paths::unrepeated, and far_echo().
struct EchoSigns {
    float unrepeated, far;
};

/// Sets the shares of the error. `sync` is on the scale of the body's pilots; null if it was lost.
void analyse_error(const SyncSymbols* sync, const BodyEstimator& estimator, EchoSigns echoes,
                   Evidence& evidence);

} // namespace gr::sbfcast::dsp::ofdm
