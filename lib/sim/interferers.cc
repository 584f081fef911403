// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/interferers.h"

#include <stdexcept>

namespace gr::sbfcast::dsp {
namespace {

/// Keeps the bursts' draws apart from the fading's, which start from the same seed.
constexpr uint64_t burst_stream = 0x6275727374;

uint64_t wrapped(double cycles)
{
    return uint64_t(std::llround(std::remainder(cycles, 1.0) * 0x1p63)) << 1;
}

} // namespace

Interferers::Interferers(const user_settings& settings)
    : d_bursts(settings.bursts), d_events(settings.seed ^ burst_stream)
{
    for (const tone_settings& tone : settings.tones)
        d_tones.push_back(
            {std::complex<float>(tone.amplitude), 0, wrapped(tone.frequency), wrapped(tone.drift)});
    if (d_bursts.duty == 0)
        return;
    if (!(d_bursts.duty > 0 && d_bursts.duty <= 1 && d_bursts.length >= 1 && d_bursts.power >= 0))
        throw std::invalid_argument("bursts need a duty up to 1, and a sample or more each");
    plan_burst();
}

void Interferers::plan_burst()
{
    d_left_of_burst = std::llround(d_bursts.length);
    d_until_burst = d_events.wait(d_left_of_burst * (1 - d_bursts.duty) / d_bursts.duty);
    d_hopping = d_events.uniform() < d_bursts.hopping;
    d_centre = (d_events.uniform() - 0.5) * d_bursts.hop_range;
    d_phase = d_events.uniform();
    d_bit_clock = 1;
}

/// White noise, as a slice of Wi-Fi is; or minimum-shift keying, much as Bluetooth sends.
std::complex<double> Interferers::burst_sample()
{
    if (!d_hopping)
        return std::sqrt(d_bursts.power) * d_events.gaussian();
    if (d_bit_clock >= 1) {
        d_bit_clock -= 1;
        d_deviation = (d_events.uniform() < 0.5 ? -0.25 : 0.25) * d_bursts.bandwidth;
    }
    d_bit_clock += d_bursts.bandwidth;
    d_phase += d_centre + d_deviation;
    return std::polar(std::sqrt(d_bursts.power), 2 * M_PI * d_phase);
}

void Interferers::read(channel_kernels::Planar out, uint32_t* phases, int count)
{
    std::fill_n(out.re, count, 0.f);
    std::fill_n(out.im, count, 0.f);
    for (int done = 0; d_bursts.duty > 0 && done < count;) {
        const int quiet = int(std::min<int64_t>(d_until_burst, count - done));
        d_until_burst -= quiet;
        for (done += quiet; done < count && d_left_of_burst; done++, d_left_of_burst--) {
            const auto sample = burst_sample();
            out.re[done] = sample.real();
            out.im[done] = sample.imag();
        }
        if (!d_left_of_burst)
            plan_burst();
    }
    for (Tone& tone : d_tones) {
        for (int i = 0; i < count; i++) {
            phases[i] = tone.phase >> 32;
            tone.phase += tone.step;
            tone.step += tone.drift;
        }
        channel_kernels::add_tone(tone.amplitude, phases, out, count);
    }
}

} // namespace gr::sbfcast::dsp
