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
// time, else an echo if one shows, and otherwise distortion.
#pragma once

#include "front_end/evidence.h"
#include "ofdm/estimators/channel_estimator.h"
#include "ofdm/estimators/noise_map.h"

namespace gr::sbfcast::dsp::ofdm {

using SyncSymbols = std::array<std::array<cf, kPreambleWidth>, kSyncSymbols>;

/// Sets the shares of the error. `sync` is on the scale of the body's pilots; null if it was lost.
void analyse_error(const SyncSymbols* sync, const ChannelEstimator& estimator,
                   const NoiseMap& noise_map, Evidence& evidence);

} // namespace gr::sbfcast::dsp::ofdm
