// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/interpolator.h"

#include "sim/channel_kernels.h"

#include <gnuradio/fft/window.h>

#include <cmath>

namespace gr::sbfcast::dsp {
using channel_kernels::interpolator_taps;

// Keeps the error of 12 taps lowest up to 0.34 of the sample rate, which is the edge of a pulse
// with roll-off 0.35 at 2 samples a symbol. gr-filter's 8-tap interpolator serves only to 0.25.
constexpr double kaiser_beta = 6.0;

const float* interpolator(int index)
{
    static const std::vector<float> table = [] {
        constexpr int fractions = interpolator_fractions;
        const auto window = fft::window::kaiser(interpolator_taps * fractions + 1, kaiser_beta);
        std::vector<float> taps;
        for (int row = 0; row < fractions; row++)
            for (int k = 1; k <= interpolator_taps; k++) {
                const int at = k * fractions - row;
                const double x = M_PI * (double(at) / fractions - interpolator_taps / 2);
                taps.push_back(x == 0 ? 1 : window[at] * std::sin(x) / x);
            }
        return taps;
    }();
    return &table[index * interpolator_taps];
}

} // namespace gr::sbfcast::dsp
