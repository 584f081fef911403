// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// out[n] = in[n] exp(2 pi i (phase + frequency n)), with both in turns. `out` may be `in`.
void rotate(const cf* in, int count, double phase, double frequency, cf* out);

} // namespace gr::sbfcast::dsp
