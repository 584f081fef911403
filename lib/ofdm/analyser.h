// SPDX-License-Identifier: GPL-3.0-or-later
// Samples to subcarriers: DC, IQ imbalance, the level and the carrier offset, then the FFT.
#pragma once

#include "ofdm/format.h"
#include "simd/fft.h"

namespace gr::sbfcast::dsp::ofdm {

class Analyser {
public:
    explicit Analyser(int fft_size) : d_fft(fft_size), d_corrected(fft_size) {}

    /// Measures DC, IQ imbalance and the level on these samples, which later calls then index.
    /// False if they hold no signal.
    bool measure(const cf* samples, int count);

    /// Writes the subcarriers of the symbol that starts at sample `start`, as a window that began
    /// just after its prefix would see them. The real window lies `late` samples from the best
    /// place for `start`.
    void analyse(const Numerology& numerology, double start, double late, double frequency,
                 cf* subcarriers);

private:
    Fft d_fft;
    volk::vector<cf> d_corrected;
    const cf* d_samples = nullptr;
    cf d_offset, d_image;
    float d_scale = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
