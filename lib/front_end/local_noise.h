// SPDX-License-Identifier: GPL-3.0-or-later
// Makes LLRs follow the noise from symbol to symbol, where a frame's mean noise does not hold.
//
// The distance from a symbol to the nearest point of the constellation is never more than its
// error. So a run of symbols that lie far from every point has met more than the usual noise: a
// burst too weak to blank, the edge of a strong one, or the place of a gain step.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// Symbol i has the SNR gains[i] / noise. Lowers `gains` where the symbols show that it is less,
/// and returns the number of runs of such symbols.
int follow_noise(const cf* symbols, float* gains, int count, const Modulation& modulation,
                 float noise);

} // namespace gr::sbfcast::dsp
