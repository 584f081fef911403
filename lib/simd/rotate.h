// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/types.h"

#include <gnuradio/blocks/rotator.h>

namespace gr::sbfcast::dsp {

/// out[n] = in[n] exp(2 pi i (phase + frequency n)), with both in turns. `out` may be `in`.
inline void rotate(const cf* in, int count, double phase, double frequency, cf* out)
{
    blocks::rotator rotator;
    rotator.set_phase(cf(phasor(phase)));
    rotator.set_phase_incr(cf(phasor(frequency)));
    rotator.rotateN(out, in, count);
}

} // namespace gr::sbfcast::dsp
