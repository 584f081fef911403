// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/analyser.h"

#include "ofdm/kernels.h"
#include "simd/kernels.h"

namespace gr::sbfcast::dsp::ofdm {

/// The variance that we expect of an image coefficient: one 30 dB down.
constexpr double kUsualImage = 1e-3;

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

void Analyser::analyse(const Numerology& numerology, double start, double late, double frequency,
                       cf* subcarriers)
{
    const int size = numerology.fft_size;
    const int window = std::lround(start + late) + numerology.window();
    correct(d_samples + window, size, d_offset, d_image, d_scale, d_corrected.data());
    turn(d_corrected.data(), -frequency * window, -frequency, size, d_fft.input());
    d_fft.execute();
    // A window that is d samples early turns bin k by -k d / size.
    const double step = (start + numerology.prefix - window) / size;
    const int half = numerology.subcarriers() / 2;
    turn(d_fft.output() + size - half, -half * step, step, half, subcarriers);
    turn(d_fft.output() + 1, step, step, half, subcarriers + half);
}

} // namespace gr::sbfcast::dsp::ofdm
