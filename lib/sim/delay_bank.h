// SPDX-License-Identifier: GPL-3.0-or-later
// Delayed copies of the antennas' signals. Each user hears a weighted sum of these copies.
//
// A copy is made once for all users, and an antenna may have any number of them. The output
// depends on the input alone, never on how it is cut.
#pragma once

#include "sim/channel_kernels.h"
#include "sim/interpolator.h"

#include <vector>

namespace gr::sbfcast::dsp {

class DelayBank {
public:
    struct Copy {
        int antenna;
        double delay; ///< in samples, any fraction
    };

    /// The most samples in one step. Eight copies of them stay in the first-level cache.
    static constexpr int chunk = 256;

    DelayBank(int antennas, const std::vector<Copy>& copies, const Interpolator& interpolator);

    /// Where to put an antenna's next samples, before `advance`.
    channel_kernels::Planar input(int antenna);

    /// Takes `count` samples from each input, and returns how many each copy now has. That is
    /// fewer only at the start, since a fractional delay reads a few samples ahead.
    int advance(int count);

    /// Copy k starts at output() + k * stride().
    channel_kernels::Planar output();
    int stride() const { return d_stride; }

    /// How many zeros push the last of the input through every copy.
    int tail() const { return d_tail; }

private:
    struct Tap {
        int first;    ///< where in the history the copy's first sample starts to be read
        int fraction; ///< 0 for a whole number of samples
    };

    const Interpolator* d_interpolator;
    int d_antennas, d_stride;
    std::vector<Tap> d_taps; // empty if each antenna is its own only copy, undelayed
    int d_history = 0, d_tail = 0, d_early = 0;
    std::vector<float> d_in_re, d_in_im, d_out_re, d_out_im;
};

} // namespace gr::sbfcast::dsp
