// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/analyser.h"

#include "simd/kernels.h"
#include "simd/rotate.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {

/// The variance that we expect of an image coefficient: one 30 dB down.
constexpr double kUsualImage = 1e-3;

double Windows::walk(int t) const
{
    return std::clamp<double>(drift * elapsed(numerology, t), -kMostWalk, kMostWalk);
}

Analyser::Analyser(int fft_size) : d_fft(fft_size), d_corrected(fft_size)
{
    for (int n = 0; n < fft_size; n++)
        d_ramp.push_back((n + 0.5f) / fft_size - 0.5f);
}

bool Analyser::measure(const cf* samples, int count)
{
    const Moments measured = moments(samples, count);
    d_samples = samples;
    d_offset = cf(measured.mean);
    d_scale = 1 / std::sqrt(measured.power * d_corrected.size());
    // A circular signal s has E s^2 = 0, so v = s + b s* has E v^2 = 2 b E |v|^2. That estimate of
    // b has the variance 1 / (2 count), and is trusted accordingly.
    const double trust = kUsualImage / (kUsualImage + 0.5 / count);
    d_image = cf(trust * measured.square / (2 * measured.power));
    return std::isnormal(d_scale);
}

void Analyser::copy_corrected(int first, int count, cf* out) const
{
    correct(d_samples + first, count, d_offset, d_image, d_scale, out);
    for (int i = 0; i < count; i++)
        if (d_samples[first + i] == cf(0))
            out[i] = 0;
}

void Analyser::analyse(const Numerology& numerology, double start, double late, double frequency,
                       cf* subcarriers, Input input)
{
    const int size = numerology.fft_size;
    const int window = std::lround(start + late) + numerology.window();
    correct(d_samples + window, size, d_offset, d_image, d_scale, d_corrected.data());
    if (input == Input::ramped)
        volk_32fc_32f_multiply_32fc(d_corrected.data(), d_corrected.data(), d_ramp.data(), size);
    else if (input == Input::mirrored)
        volk_32fc_conjugate_32fc(d_corrected.data(), d_corrected.data(), size);
    rotate(d_corrected.data(), size, -frequency * window, -frequency, d_fft.input());
    d_fft.execute();
    // A window that is d samples early turns bin k by -k d / size.
    const double step = (start + numerology.prefix - window) / size;
    const int half = numerology.subcarriers() / 2;
    rotate(d_fft.output() + size - half, half, -half * step, step, subcarriers);
    rotate(d_fft.output() + 1, half, step, step, subcarriers + half);
}

float Analyser::share_within_band()
{
    const auto energy = [&](int first, int count) {
        cf sum;
        const cf* bins = d_fft.output() + first;
        volk_32fc_x2_conjugate_dot_prod_32fc(&sum, bins, bins, count);
        return sum.real();
    };
    const int size = d_corrected.size(), half = Numerology{size}.subcarriers() / 2;
    return (energy(1, half) + energy(size - half, half)) / energy(0, size);
}

void Analyser::analyse(const Windows& windows, std::vector<cf>& grid, Input input, int every)
{
    const int subcarriers = windows.numerology.subcarriers();
    const int symbols = windows.kept.size();
    grid.resize(size_t(subcarriers) * symbols);
    for (int t = 0; t < symbols; t++) {
        cf* row = &grid[t * subcarriers];
        if (t % every || !windows.heard(t)) {
            std::fill_n(row, subcarriers, 0);
            continue;
        }
        analyse(windows.numerology, windows.start_of(t), windows.delay + windows.walk(t),
                windows.frequency, row, input);
        // Blanking a share of the window takes that share off each subcarrier's amplitude.
        if (const float gain = 1 / windows.kept[t]; gain > 1)
            for (int u = 0; u < subcarriers; u++)
                row[u] *= gain;
    }
}

} // namespace gr::sbfcast::dsp::ofdm
