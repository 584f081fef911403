// SPDX-License-Identifier: GPL-3.0-or-later
// The front end's loops over samples and symbols.
#pragma once

#include "front_end/span.h"
#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// Powers and errors are averaged over blocks of this many samples or symbols.
constexpr int kPowerBlock = 16;

/// The squared distance to the nearest point of the constellation.
float decision_error(cf symbol, const Modulation& modulation);

/// out[b] is the mean of |in - offset|^2 over block b.
void block_powers(const cf* in, int blocks, cf offset, float* out);

/// out[b] is the mean over block b of gain x |symbol - the nearest point of the constellation|^2.
void decision_errors(const cf* symbols, const float* gains, const Modulation& modulation,
                     int blocks, float* out);

/// The share of the I and Q values that equal the highest or the lowest, less one of each. Those
/// in `bursts`, which are in order, count as neither.
float share_on_rails(const cf* in, int count, const std::vector<Span>& bursts);

} // namespace gr::sbfcast::dsp
