// SPDX-License-Identifier: GPL-3.0-or-later
// What the pilots' error consists of, for a frame that lost packets.
//
// The sync symbols repeat with the signs + + - + +, and so does whatever amplifiers and echoes make
// of them. Symbols 1 and 4 each follow a symbol of their own sign, so they differ by noise alone.
// Symbol 3 follows the other sign, so it differs from 4 also by twice what an echo has carried
// past the prefix. Error beyond these two is fading if the channel's model has run out of terms in
// time, and otherwise distortion.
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
