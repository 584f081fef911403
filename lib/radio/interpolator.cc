// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/interpolator.h"
#include "simd/kernels.h"

#include <gnuradio/fft/window.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "radio/interpolator.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr int kFloats = 2 * Interpolator::kTaps;

/// One output: the products of a window's floats and the taps, summed apart for I and for Q.
HWY_INLINE dsp::cf weigh(const float* x, const float* h)
{
    constexpr int kSums = 8;
    const hn::CappedTag<float, kSums> d;
    HWY_ALIGN float sums[kSums];
    for (size_t lane = 0; lane < kSums; lane += hn::Lanes(d)) {
        auto sum = hn::Zero(d);
        for (int i = 0; i < kFloats; i += kSums)
            sum = hn::MulAdd(hn::LoadU(d, x + i + lane), hn::LoadU(d, h + i + lane), sum);
        hn::Store(sum, d, sums + lane);
    }
    return {(sums[0] + sums[4]) + (sums[2] + sums[6]), (sums[1] + sums[5]) + (sums[3] + sums[7])};
}

int polyphase(const float* taps, int up, int down, int& next_phase, const dsp::cf* line, int count,
              dsp::cf* out)
{
    int written = 0, phase = next_phase;
    for (int n = 0; n < count; n++) {
        const float* window = reinterpret_cast<const float*>(line + n);
        for (; phase < up; phase += down)
            out[written++] = weigh(window, taps + kFloats * phase);
        phase -= up;
    }
    next_phase = phase;
    return written;
}

} // namespace gr::sbfcast::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast {

HWY_EXPORT(polyphase);

namespace {

constexpr double kKaiserBeta = 5.65; // Kaiser's 0.1102 (A - 8.7), for A = 60 dB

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

int Interpolator::process(const std::complex<float>* in, int count, std::complex<float>* out)
{
    if (d_up == d_down) {
        std::copy_n(in, count, out);
        return count;
    }
    d_line.insert(d_line.end(), in, in + count);
    const int written = HWY_DYNAMIC_DISPATCH(polyphase)(d_taps.data(), d_up, d_down, d_phase,
                                                        d_line.data(), count, out);
    dsp::limit(out, written);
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
#endif
