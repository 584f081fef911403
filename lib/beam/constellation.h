// SPDX-License-Identifier: GPL-3.0-or-later
// Gray-coded constellations of unit mean power. The first half of a symbol's bits sets I and
// the second half Q; BPSK is I alone. The first bit of each half is 1 for a positive level.
#pragma once

#include "simd/names.h"
#include "simd/types.h"

namespace gr::sbfcast::dsp {

constexpr Modulation kQpsk = kModulations[index_of(kModulations, "qpsk", "modulation")];

/// The evenly spaced constellation of so many bits. Throws std::invalid_argument if there is none.
const Modulation& even_modulation(int bits);

/// Unpacked bits, each 0 or 1, to `count` symbols.
void map_bits(const uint8_t* bits, const Modulation& modulation, int count, cf* symbols);

/// Max-log LLRs, positive for 1. Symbol i has the SNR scale * gains[i].
void demap(const cf* symbols, const float* gains, float scale, const Modulation& modulation,
           int count, float* llrs);

} // namespace gr::sbfcast::dsp
