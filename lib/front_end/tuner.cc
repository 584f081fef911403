// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tuner.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::sbfcast::dsp {
namespace {

/// The DC is a running mean of blocks. Over 2^15 samples it takes 2^-15 of a signal that fills
/// half the band with it, which is -45 dB.
constexpr int kBlock = 256;
constexpr int kBlocksAveraged = 128;
/// A block's error counts as at most this many times the last one's, so that one huge sample is
/// not remembered for long. Noise alone passes the limit in 1 block of 65.
constexpr float kMostGrowth = 8;

} // namespace

Tuner::Tuner(double shift, bool mirrored) : d_shift(shift), d_mirrored(mirrored)
{
    if (!(std::abs(shift) <= 0.5))
        throw std::invalid_argument("shift is a fraction of the sample rate, from -0.5 to 0.5");
    // Conjugation comes before the rotator, and moves the signal to -shift.
    d_rotator.set_phase_incr(cf(phasor(mirrored ? shift : -shift)));
}

void Tuner::tune(const cf* in, int count, cf* out)
{
    const float sign = d_mirrored ? -1 : 1;
    for (int done = 0; done < count;) {
        const int end = std::min(count, done + kBlock - d_filled);
        const cf dc = d_dc;
        const bool is_first = d_blocks == 0;
        cf sum = d_sum;
        for (int i = done; i < end; i++) {
            cf centred = in[i] - dc;
            sum += centred;
            // Until there is a whole block, the mean so far has to do.
            if (is_first)
                centred -= sum / float(d_filled + i - done + 1);
            out[i] = {centred.real(), sign * centred.imag()};
        }
        d_sum = sum;
        d_filled += end - done;
        done = end;
        if (d_filled == kBlock)
            update_dc();
    }
    d_rotator.rotateN(out, out, count);
}

void Tuner::update_dc()
{
    cf error = d_sum / float(kBlock);
    d_sum = 0;
    d_filled = 0;
    const float size = std::abs(error);
    // Silence before the radio starts says nothing of its DC.
    if (!std::isfinite(size) || size == 0)
        return;
    if (d_blocks && size > kMostGrowth * d_last_error)
        error *= kMostGrowth * d_last_error / size;
    d_last_error = std::abs(error);
    d_blocks = std::min(d_blocks + 1, kBlocksAveraged);
    d_dc += error / float(d_blocks);
}

} // namespace gr::sbfcast::dsp
