// SPDX-License-Identifier: GPL-3.0-or-later
// Fractional delays: a windowed sinc, tabulated at even steps of a sample.
#pragma once

namespace gr::sbfcast::dsp {

/// Rounding time to 1/512 sample leaves an error of -60 dB on a tone at 0.3 of the sample rate.
constexpr int interpolator_fractions = 512;

/// The taps that give x(n + index / interpolator_fractions) from x[n - 5] to x[n + 6].
const float* interpolator(int index);

} // namespace gr::sbfcast::dsp
