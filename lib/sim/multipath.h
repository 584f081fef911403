// SPDX-License-Identifier: GPL-3.0-or-later
// Paths of its own for each antenna and user, as filters with taps a whole sample apart:
//
//     y(t) = sum over taps l and antennas k of  h_lk(t) x_k(t - l)
//
// The sum is taken directly. An FFT would save work, but would hold samples back until a block is
// full, and its rounding would depend on where the blocks fall.
#pragma once

#include "sim/channel_kernels.h"

#include <vector>

namespace gr::sbfcast::dsp {

class Multipath {
public:
    /// `most` is the largest count that `push` will be given.
    Multipath(int antennas, int taps, int most);

    /// Takes the next `count` samples of each antenna k, from x + k * stride.
    void push(channel_kernels::Planar x, int stride, int count);

    /// One user's y for the samples last pushed, with h(t) = h + (time + i) slope at the i-th.
    /// Both are taps by antennas, and `slope` may be null. `out` needs the kernels' padding.
    void filter(const std::complex<float>* h, const std::complex<float>* slope, int time,
                channel_kernels::Planar out);

private:
    int d_antennas, d_taps, d_stride, d_count = 0;
    std::vector<float> d_re, d_im; // for each antenna, taps - 1 past samples and then the new ones
};

} // namespace gr::sbfcast::dsp
