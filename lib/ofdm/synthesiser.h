// SPDX-License-Identifier: GPL-3.0-or-later
// One symbol of r streams to the samples of N antennas: each band's F, the inverse FFT, the
// prefix and the ramps.
#pragma once

#include "ofdm/format.h"

#include <gnuradio/fft/fft.h>

namespace gr::sbfcast::dsp::ofdm {

/// The samples of each antenna's latest symbol, and the end of it that overlaps the next.
class SymbolBuffer {
public:
    SymbolBuffer(int antennas, int longest)
        : d_longest(longest), d_samples(antennas * longest), d_overlaps(antennas * kRamp)
    {
    }

    cf* samples(int antenna) { return &d_samples[antenna * d_longest]; }
    cf* overlap(int antenna) { return &d_overlaps[antenna * kRamp]; }

private:
    int d_longest;
    std::vector<cf> d_samples, d_overlaps;
};

class Synthesiser {
public:
    explicit Synthesiser(const Numerology& numerology);

    /// `level` is the RMS amplitude over all antennas.
    void set(const Design& design, float level);

    /// Where to write the next symbol of stream k, by subcarrier.
    cf* stream(int k) { return &d_streams[k * d_pitch]; }

    /// Makes that symbol, and returns how many of its samples clipped.
    int make(SymbolBuffer& buffer);

private:
    void fill_spectrum(int antenna);

    const Numerology d_numerology;
    /// A stream's subcarriers, and room for the last band to run over.
    const int d_pitch;
    fft::fft_complex_rev d_fft;
    int d_antennas = 0;
    int d_rank = 0;
    /// The first subcarrier of each band, and one past the last.
    std::vector<int> d_edges;
    std::vector<cf> d_weights;
    volk::vector<cf> d_streams, d_mixed;
};

} // namespace gr::sbfcast::dsp::ofdm
