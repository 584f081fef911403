// SPDX-License-Identifier: GPL-3.0-or-later
// What a noisy symbol says of the point x that was sent, before any decoding:
//
//     P(x | symbol) is in proportion to exp(-SNR |symbol - x|^2)
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// The means of x and of |x|^2. Symbol i has the SNR scale * gains[i], as in demap().
void soft_symbols(const cf* symbols, const float* gains, float scale, const Modulation& modulation,
                  int count, cf* means, float* powers);

} // namespace gr::sbfcast::dsp
