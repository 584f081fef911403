// SPDX-License-Identifier: GPL-3.0-or-later
// Fractional delays: a windowed sinc, tabulated at even steps of a sample.
#pragma once

#include "sim/channel_kernels.h"

#include <vector>

namespace gr::sbfcast::dsp {

class Interpolator {
public:
    /// Rounding time to 1/512 sample leaves an error of -60 dB on a tone at 0.3 of the sample rate.
    static constexpr int fractions = 512;

    /// Good to 0.34 of the sample rate, the edge of a pulse with roll-off 0.35 at 2 samples a
    /// symbol. If `wide`, it has twice the taps and is good to 0.41, the edge of OFDM.
    static const Interpolator& shared(bool wide);

    /// Half the number of taps.
    int reach() const { return d_taps / 2; }

    /// out[i] = x(n + i + fraction / fractions), where `first` points to x[n + 1 - reach()].
    void apply(int fraction, channel_kernels::Planar first, channel_kernels::Planar out,
               int count) const
    {
        channel_kernels::interpolate(&d_table[fraction * d_taps], d_taps, first, out, count);
    }

private:
    explicit Interpolator(int taps);

    int d_taps;
    std::vector<float> d_table;
};

} // namespace gr::sbfcast::dsp
