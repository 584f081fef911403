// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/downlink.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::sbfcast::dsp {
namespace kernels = channel_kernels;
using kernels::padding;
using kernels::Planar;

namespace {

constexpr int batch = 512;
constexpr int fraction_bits = 32;
constexpr int64_t one = int64_t(1) << fraction_bits;
constexpr int64_t fraction = one / Interpolator::fractions;

enum Stream { noise_radius, noise_angle, phase_noise, streams };

int64_t fixed(double value) { return std::llround(value * one); }
uint32_t wrapped(double cycles) { return uint32_t(fixed(std::remainder(cycles, 1.0))); }

kernels::Tuner tuner(const user_settings& s)
{
    // The I and Q branches share the imbalance equally, which leaves the signal's phase alone.
    const double i = s.gain * std::sqrt(s.iq_gain), q = s.gain / std::sqrt(s.iq_gain);
    const double own = std::cos(s.iq_phase / 2), other = std::sin(s.iq_phase / 2);
    return {float(std::sqrt(s.noise)),
            {float(i * own), float(i * other), float(q * other), float(q * own)},
            std::complex<float>(s.gain * s.dc)};
}

void require_delay(double delay)
{
    if (!(delay >= 0 && delay <= 1e7))
        throw std::invalid_argument("a delay must be from 0 to 1e7 samples");
}

} // namespace

Downlink::Downlink(const user_settings& s, const Interpolator& interpolator)
    : d_interpolator(&interpolator), d_seed(s.seed), d_phase(wrapped(s.phase / (2 * M_PI))),
      d_phase_step(wrapped(s.frequency)),
      // Steps of variance 2 pi linewidth; uniform ones sum to a Wiener process within a few
      // samples.
      d_phase_spread(std::sqrt(3 * 2 * M_PI * s.linewidth) / (2 * M_PI) * one), d_front(tuner(s)),
      d_interferers(s), d_converter(s)
{
    if (s.paths.empty() || !(std::abs(s.clock_offset) <= 0.1))
        throw std::invalid_argument("a user needs a path, and a clock offset within 10%");
    require_delay(s.delay);
    d_step = fixed(1 / (1 + s.clock_offset));
    bool whole = d_step == one && fixed(s.delay) % one == 0;
    for (const auto& [delay, gain] : s.paths) {
        require_delay(delay);
        d_paths.push_back({fixed(delay), std::complex<float>(gain)});
        d_echo_span = std::max(d_echo_span, int(std::ceil(delay)));
        whole = whole && fixed(delay) % one == 0;
    }
    d_lookahead = whole ? 0 : interpolator.reach();

    const int silence = int(std::ceil(s.delay)) + d_echo_span + d_lookahead;
    d_position = silence * one - fixed(s.delay) + fraction / 2; // the half makes truncation round
    append(silence);
}

Planar Downlink::append(int count)
{
    const int64_t spent = std::min(d_size, d_position / one - d_echo_span - d_lookahead);
    if (spent > d_size / 2) {
        for (auto* part : {&d_re, &d_im})
            std::copy(part->begin() + spent, part->begin() + d_size, part->begin());
        d_size -= spent;
        d_position -= spent * one;
    }
    d_size += count;
    for (auto* part : {&d_re, &d_im})
        part->resize(std::max<size_t>(part->size(), d_size + padding));
    return Planar{d_re.data(), d_im.data()} + (d_size - count);
}

void Downlink::finish()
{
    const int count = d_echo_span + d_lookahead;
    const Planar tail = append(count);
    std::fill_n(tail.re, count, 0.f);
    std::fill_n(tail.im, count, 0.f);
}

int64_t Downlink::available() const
{
    const int64_t span = (d_size - d_lookahead) * one - d_position;
    return span > 0 ? (span + d_step - 1) / d_step : 0;
}

int Downlink::read(std::complex<float>* out, int room)
{
    const int total = int(std::min<int64_t>(room, available()));
    for (int done = 0, count; done < total; done += count) {
        // The random streams take a new key every 2^32 samples, so no batch may straddle that.
        const int64_t until_new_key = (int64_t(1) << 32) - uint32_t(d_produced);
        count = int(std::min<int64_t>({batch, total - done, until_new_key}));
        read_batch(out + done, count);
    }
    return total;
}

void Downlink::resample(int64_t position, Planar out, int count)
{
    const int64_t slip = d_step - one;
    for (int done = 0, run; done < count; done += run, position += run * d_step) {
        // One set of taps serves until the clocks have slipped by a fraction.
        const int64_t within = position % fraction;
        const int64_t same = slip > 0   ? (fraction - within + slip - 1) / slip
                             : slip < 0 ? within / -slip + 1
                                        : count;
        run = int(std::min<int64_t>(same, count - done));
        const Planar first = Planar{d_re.data(), d_im.data()} + (position / one + 1 - d_lookahead);
        d_interpolator->apply(position % one / fraction, first, out + done, run);
    }
}

kernels::RandomWords Downlink::words(uint64_t stream) const
{
    // One SplitMix64 output for each stream and each 2^32 samples.
    uint64_t key = d_seed + ((d_produced >> 32) * streams + stream + 1) * 0x9e3779b97f4a7c15;
    key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9;
    key = (key ^ key >> 27) * 0x94d049bb133111eb;
    return {key ^ key >> 31, uint32_t(d_produced)};
}

void Downlink::read_batch(std::complex<float>* out, int count)
{
    struct Scratch {
        alignas(64) float planes[4][batch + padding];
        alignas(64) uint32_t phase[batch + padding];
        alignas(64) std::complex<float> out[batch + padding];
    };
    static thread_local Scratch scratch_of_thread;
    Scratch& scratch = scratch_of_thread;

    const Planar sum{scratch.planes[0], scratch.planes[1]};
    for (const Path& path : d_paths) {
        const int64_t position = d_position - path.delay;
        Planar arrived{scratch.planes[2], scratch.planes[3]};
        if (d_lookahead)
            resample(position, arrived, count);
        else
            arrived = Planar{d_re.data(), d_im.data()} + position / one;
        kernels::scale(path.gain, arrived, &path != d_paths.data(), sum, count);
    }

    Planar others{nullptr, nullptr};
    if (d_interferers.any()) {
        others = {scratch.planes[2], scratch.planes[3]};
        d_interferers.read(others, scratch.phase, count);
    }

    kernels::phase_steps(d_phase_step, d_phase_spread, words(phase_noise), scratch.phase, count);
    uint32_t phase = d_phase;
    for (int i = 0; i < count; i++)
        phase += std::exchange(scratch.phase[i], phase);
    d_phase = phase;

    kernels::receive(sum, scratch.phase, others, d_front, words(noise_radius), words(noise_angle),
                     scratch.out, count);
    d_converter.apply(scratch.out, count);
    std::copy_n(scratch.out, count, out);
    d_position += count * d_step;
    d_produced += count;
}

} // namespace gr::sbfcast::dsp
