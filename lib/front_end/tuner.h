// SPDX-License-Identifier: GPL-3.0-or-later
// Brings a signal that lies aside, or is mirrored, to the centre of the band the right way round.
#pragma once

#include "simd/types.h"

#include <gnuradio/blocks/rotator.h>

namespace gr::sbfcast::dsp {

/// out[n] = (in[n] - dc) exp(-2 pi i shift n), conjugated if the spectrum is mirrored.
///
/// The radio's DC offset goes first, since the shift would turn it into a tone beside the signal.
class Tuner {
public:
    /// `shift` is where the signal lies in the input, in turns a sample, from -0.5 to 0.5.
    explicit Tuner(double shift = 0, bool mirrored = false);

    /// Whether the signal is in place already, so that the samples need not pass through here.
    bool idle() const { return d_shift == 0 && !d_mirrored; }

    /// `in` and `out` may be the same.
    void tune(const cf* in, int count, cf* out);

private:
    void update_dc();

    double d_shift;
    bool d_mirrored;
    blocks::rotator d_rotator;
    cf d_dc = 0;
    /// What is left of the DC, summed over the `d_filled` samples of the present block.
    cf d_sum = 0;
    int d_filled = 0;
    /// How many blocks d_dc is the mean of, and how far the last one was from it.
    int d_blocks = 0;
    float d_last_error = 0;
};

} // namespace gr::sbfcast::dsp
