// SPDX-License-Identifier: GPL-3.0-or-later
// F a s for a codebook. A draw uses only two columns of F, p and q, so they are looked up and no
// time is spent on the others. For the symbols s and t, an antenna's two slots carry
//
//     sqrt(K) (p (s, t) + q (-t*, s*))
#pragma once

#include "beam/design.h"

namespace gr::sbfcast::dsp {

/// As precode() in weights.h, for a codebook and an even `count`.
void precode_pairs(const Design& design, uint32_t frame, uint32_t first, const cf* symbols,
                   int count, cf* const* antennas);

} // namespace gr::sbfcast::dsp
