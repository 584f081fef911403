// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/interpolator.h"

#include <gnuradio/fft/window.h>

#include <cmath>

namespace gr::sbfcast::dsp {

// Keeps the error of 12 taps lowest up to 0.34 of the sample rate. gr-filter's 8-tap interpolator
// serves only to 0.25. Twice the taps halve the distance from that edge to 0.5.
constexpr double kaiser_beta = 6.0;

Interpolator::Interpolator(int taps) : d_taps(taps)
{
    const auto window = fft::window::kaiser(taps * fractions + 1, kaiser_beta);
    for (int row = 0; row < fractions; row++)
        for (int k = 1; k <= taps; k++) {
            const int at = k * fractions - row;
            const double x = M_PI * (double(at) / fractions - taps / 2);
            d_table.push_back(x == 0 ? 1 : window[at] * std::sin(x) / x);
        }
}

const Interpolator& Interpolator::shared(bool wide)
{
    static const Interpolator short_one(12), long_one(24);
    return wide ? long_one : short_one;
}

} // namespace gr::sbfcast::dsp
