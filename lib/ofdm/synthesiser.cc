// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/synthesiser.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// In bytes.
constexpr int kCacheLine = 64;

/// The mean power of symbols of unit power, which the ramps lower a little.
double ramped_power(int length)
{
    double energy = length - kRamp;
    for (int n = 0; n < kRamp; n++)
        energy += 2 * rising(n) * rising(n);
    return energy / length;
}

/// Leaves out the zeros at both ends of a row of F. In open loop one term remains.
void trim(BandMix& mix, int pitch)
{
    while (mix.terms && mix.weights[mix.terms - 1] == cf(0))
        mix.terms--;
    for (; mix.terms && mix.weights[0] == cf(0); mix.terms--) {
        mix.weights++;
        mix.start += pitch;
    }
}

} // namespace

Synthesiser::Synthesiser(const Numerology& numerology)
    : d_numerology(numerology), d_pitch(numerology.subcarriers() + 1 + kMixOverrun),
      d_fft(numerology.fft_size, Fft::Direction::backward)
{
}

void Synthesiser::set(const Design& design, float level)
{
    const int subcarriers = d_numerology.subcarriers();
    const int bands = design.law.bands;
    d_antennas = design.antennas;
    d_rank = design.law.rank;
    d_streams.resize(kBatch * d_rank * d_pitch);
    const float scale = level / std::sqrt(subcarriers * ramped_power(d_numerology.length()));
    d_advances.assign(d_antennas, 0);
    // The size is a power of two, so the mask takes the remainder, of negative advances too.
    for (size_t antenna = 0; antenna < design.advances.size(); antenna++)
        d_advances[antenna] = design.advances[antenna] & (d_numerology.fft_size - 1);
    // The FFT gives (-1)^n x[n], so an odd advance would change the sign.
    d_weights = design.factor;
    for (size_t i = 0; i < d_weights.size(); i++)
        d_weights[i] *= d_advances[i / d_rank % d_antennas] % 2 ? -scale : scale;

    std::vector<int> edges(bands + 1, subcarriers + 1);
    for (int u = subcarriers - 1; u >= 0; u--)
        std::fill_n(edges.begin(), d_numerology.band(u, bands) + 1, place(u));
    d_mixes.clear();
    for (int antenna = 0; antenna < d_antennas; antenna++)
        for (int band = 0; band < bands; band++) {
            const cf* weights = &d_weights[(band * d_antennas + antenna) * d_rank];
            d_mixes.push_back({edges[band], edges[band + 1], 0, d_rank, weights});
            trim(d_mixes.back(), d_pitch);
        }
}

void Synthesiser::load(const cf* elements, int pitch)
{
    // The carrier's empty place lies between the two halves.
    const int half = d_numerology.subcarriers() / 2;
    for (int k = 0; k < d_rank; k++)
        for (const int first : {0, half})
            transpose(elements + (first * d_rank + k) * pitch, d_rank * pitch, half,
                      &d_streams[k * d_pitch + place(first)], d_rank * d_pitch);
}

int Synthesiser::make(int symbol, cf* overlaps, cf* const* antennas, size_t offset)
{
    // With the carrier on the middle bin, the subcarriers lie in one run.
    cf* spectrum = d_fft.input() + (d_numerology.fft_size - d_numerology.subcarriers()) / 2;
    const cf* streams = &d_streams[symbol * d_rank * d_pitch];
    const int bands = d_mixes.size() / d_antennas;
    int clipped = 0;
    for (int antenna = 0; antenna < d_antennas; antenna++) {
        mix_bands(&d_mixes[antenna * bands], bands, streams, d_pitch, spectrum);
        cf* samples = antennas[antenna] + offset;
        // The output is far from the core, and can be on its way while the FFT runs.
        for (int i = 0; i < d_numerology.length(); i += kCacheLine / sizeof(cf))
            __builtin_prefetch(samples + i, 1);
        d_fft.execute();
        cf* transformed = d_fft.output();
        std::rotate(transformed, transformed + d_advances[antenna],
                    transformed + d_numerology.fft_size);
        if (shape_symbol(transformed, d_numerology, overlaps + antenna * kRamp, samples))
            clipped += limit(samples, d_numerology.length());
    }
    return clipped;
}

} // namespace gr::sbfcast::dsp::ofdm
