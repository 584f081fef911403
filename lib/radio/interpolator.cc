// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/interpolator.h"

#include <gnuradio/fft/window.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::sbfcast {
namespace {

constexpr double kKaiserBeta = 5.65; // Kaiser's 0.1102 (A - 8.7), for A = 60 dB
constexpr int kLanes = 8;            // separate sums, which lets the compiler use vectors

double sinc(double t) { return t == 0 ? 1 : std::sin(M_PI * t) / (M_PI * t); }

} // namespace

Interpolator::Interpolator(int up, int down) : d_up(up), d_down(down), d_line(kTaps - 1)
{
    if (down < 1 || up < down)
        throw std::invalid_argument("an interpolator cannot lower the rate");
    const auto window = fft::window::kaiser(kTaps * up + 1, kKaiserBeta);
    for (int phase = 0; phase < up; phase++)
        for (int age = kTaps - 1; age >= 0; age--) {
            const int at = age * up + phase;
            d_taps.insert(d_taps.end(), 2, window[at] * sinc(double(at) / up - kTaps / 2));
        }
}

int Interpolator::inputs_for(int room) const
{
    return d_up == d_down ? room : int(long(room - 1) * d_down / d_up) - kTaps;
}

std::complex<float> Interpolator::filter(const std::complex<float>* window) const
{
    const float* x = reinterpret_cast<const float*>(window);
    const float* h = &d_taps[2 * kTaps * d_phase];
    float sums[kLanes] = {};
    for (int i = 0; i < 2 * kTaps; i += kLanes)
        for (int lane = 0; lane < kLanes; lane++)
            sums[lane] += x[i + lane] * h[i + lane];
    const float re = sums[0] + sums[2] + sums[4] + sums[6];
    const float im = sums[1] + sums[3] + sums[5] + sums[7];
    return {std::clamp(re, -1.f, 1.f), std::clamp(im, -1.f, 1.f)};
}

int Interpolator::process(const std::complex<float>* in, int count, std::complex<float>* out)
{
    if (d_up == d_down) {
        std::copy_n(in, count, out);
        return count;
    }
    d_line.insert(d_line.end(), in, in + count);
    int written = 0;
    for (int n = 0; n < count; n++) {
        for (; d_phase < d_up; d_phase += d_down)
            out[written++] = filter(&d_line[n]);
        d_phase -= d_up;
    }
    d_line.erase(d_line.begin(), d_line.begin() + count);
    return written;
}

int Interpolator::flush(std::complex<float>* out)
{
    if (d_up == d_down)
        return 0;
    const std::complex<float> zeros[kTaps] = {};
    const int written = process(zeros, kTaps, out);
    d_phase = 0;
    return written;
}

} // namespace gr::sbfcast
