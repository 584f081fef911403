// SPDX-License-Identifier: GPL-3.0-or-later
// Gray-coded constellations of unit mean power. The first half of a symbol's bits sets I and
// the second half Q; BPSK is I alone. The first bit of each half is 1 for a positive level.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// Unpacked bits, each 0 or 1, to `count` symbols.
void map_bits(const uint8_t* bits, int bits_per_symbol, int count, cf* symbols);

/// Max-log LLRs, positive for 1. Symbol i has the SNR scale * gains[i].
void demap(const cf* symbols, const float* gains, float scale, int bits_per_symbol, int count,
           float* llrs);

} // namespace gr::sbfcast::dsp
