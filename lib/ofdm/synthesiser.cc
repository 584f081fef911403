// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/synthesiser.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// mix() is fast for multiples of this. What it writes past a band, the next band overwrites.
constexpr int kMixStep = 16;

constexpr float rising(int n) { return (n + 1.f) / (kRamp + 1); }

/// The mean power of symbols of unit power, which the ramps lower a little.
double ramped_power(int length)
{
    double energy = length - kRamp;
    for (int n = 0; n < kRamp; n++)
        energy += 2 * rising(n) * rising(n);
    return energy / length;
}

} // namespace

Synthesiser::Synthesiser(const Numerology& numerology)
    : d_numerology(numerology), d_pitch(numerology.subcarriers() + kMixStep),
      d_fft(numerology.fft_size), d_streams(kMaxRank * d_pitch), d_mixed(d_pitch)
{
    std::fill_n(d_fft.get_inbuf(), numerology.fft_size, 0);
}

void Synthesiser::set(const Design& design, float level)
{
    const int subcarriers = d_numerology.subcarriers();
    d_antennas = design.antennas;
    d_rank = design.law.rank;
    d_edges.assign(design.law.bands + 1, subcarriers);
    for (int u = subcarriers - 1; u >= 0; u--)
        std::fill_n(d_edges.begin(), d_numerology.band(u, design.law.bands) + 1, u);
    const float scale = level / std::sqrt(subcarriers * ramped_power(d_numerology.length()));
    d_weights = design.factor;
    for (cf& weight : d_weights)
        weight *= scale;
}

void Synthesiser::fill_spectrum(int antenna)
{
    for (size_t band = 0; band + 1 < d_edges.size(); band++) {
        const int first = d_edges[band];
        const int count = kMixStep * divide_up(d_edges[band + 1] - first, kMixStep);
        mix(&d_weights[(band * d_antennas + antenna) * d_rank], d_rank, &d_streams[first], d_pitch,
            count, &d_mixed[first]);
    }
    const int half = d_numerology.subcarriers() / 2;
    std::copy_n(&d_mixed[0], half, d_fft.get_inbuf() + d_numerology.fft_size - half);
    std::copy_n(&d_mixed[half], half, d_fft.get_inbuf() + 1);
}

int Synthesiser::make(SymbolBuffer& buffer)
{
    const auto [size, prefix] = d_numerology;
    const cf* useful = d_fft.get_outbuf();
    int clipped = 0;
    for (int antenna = 0; antenna < d_antennas; antenna++) {
        fill_spectrum(antenna);
        d_fft.execute();
        cf* samples = buffer.samples(antenna);
        cf* overlap = buffer.overlap(antenna);
        std::copy_n(useful + size - prefix, prefix, samples);
        std::copy_n(useful, size, samples + prefix);
        for (int n = 0; n < kRamp; n++) {
            samples[n] = rising(n) * samples[n] + overlap[n];
            overlap[n] = (1 - rising(n)) * useful[n];
        }
        clipped += limit(samples, d_numerology.length());
    }
    return clipped;
}

} // namespace gr::sbfcast::dsp::ofdm
