// SPDX-License-Identifier: GPL-3.0-or-later
// The weight sequence at both ends of the link. docs/air-format.md specifies it.
//
// a depends on (seed, frame, symbol index) alone, so a stream may be cut anywhere; under
// Alamouti, between any two pairs. There `first` is even, and an odd `count` ends with a pair
// whose second symbol is zero.
#pragma once

#include "beam/design.h"

namespace gr::sbfcast::dsp {

/// Symbols to the r streams a s. Stream k starts at beams + k * stride.
void spread(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count, cf* beams,
            size_t stride);

/// Symbols to the N streams F a s.
void precode(const Design& design, uint32_t frame, uint32_t first, const cf* symbols, int count,
             cf* const* antennas);

/// Undoes y = g a s. Gives each symbol's unbiased estimate, and its power gain |g a|^2. With a
/// `slope`, the channel n symbols after the first is g + n slope.
void combine(const Law& law, const cf* g, uint32_t frame, uint32_t first, const cf* received,
             int count, cf* symbols, float* gains, const cf* slope = nullptr);

} // namespace gr::sbfcast::dsp
