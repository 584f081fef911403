// SPDX-License-Identifier: GPL-3.0-or-later
// One symbol of r streams to the samples of N antennas: each band's F, the inverse FFT, the
// prefix and the ramps.
#pragma once

#include "ofdm/sender_kernels.h"
#include "simd/fft.h"

namespace gr::sbfcast::dsp::ofdm {

class Synthesiser {
public:
    /// The symbols that it holds at a time.
    static constexpr int kBatch = kTurnedColumns;

    explicit Synthesiser(const Numerology& numerology);

    const Numerology& numerology() const { return d_numerology; }

    /// `level` is the RMS amplitude over all antennas.
    void set(const Design& design, float level);

    /// Takes kBatch symbols. Stream k of subcarrier u has them from elements[(u r + k) pitch] on.
    void load(const cf* elements, int pitch);

    /// Writes one of those symbols from antennas[n][offset] on, and returns how many of its samples
    /// clipped. `overlaps` has kRamp samples for each antenna, which each symbol leaves the next.
    int make(int symbol, cf* overlaps, cf* const* antennas, size_t offset);

private:
    /// In a row of d_streams, where the carrier has an empty place of its own.
    int place(int u) const { return d_numerology.bin(u) + d_numerology.subcarriers() / 2; }

    const Numerology d_numerology;
    /// A row's places, and zeros for the last band to run over.
    const int d_pitch;
    Fft d_fft;
    int d_antennas = 0;
    int d_rank = 0;
    std::vector<cf> d_weights;
    /// Each antenna's advance, from 0 to the FFT's size.
    std::vector<int> d_advances;
    /// By antenna, then by band.
    std::vector<BandMix> d_mixes;
    /// A row for each symbol and stream.
    volk::vector<cf> d_streams;
};

} // namespace gr::sbfcast::dsp::ofdm
