// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM transmitter's vector loops, on each side of the inverse FFT.
#pragma once

#include "ofdm/format.h"

namespace gr::sbfcast::dsp::ofdm {

/// The rows and the columns that transpose() takes at a time. Eight values fill a cache line.
constexpr int kTurnedRows = 4;
constexpr int kTurnedColumns = 8;

/// out[t * out_pitch + u] = in[u * in_pitch + t], for kTurnedColumns values of t and a multiple of
/// kTurnedRows `rows`. It also starts to fetch the next columns.
void transpose(const cf* in, int in_pitch, int rows, cf* out, int out_pitch);

/// What one antenna sends in one band: for i from `first` up to `end`,
/// spectrum[i] = sum over k < terms of weights[k] streams[k * pitch + i].
struct BandMix {
    int first;
    int end;
    /// Where the first of the streams starts, and how many follow it.
    int start;
    int terms;
    const cf* weights;
};

/// mix_bands() goes on up to this far past each band's end, so they must be in ascending order.
constexpr int kMixOverrun = 7;
void mix_bands(const BandMix* bands, int count, const cf* streams, int pitch, cf* spectrum);

/// A symbol fades in by this, and out by one less this.
constexpr float rising(int n) { return (n + 1.f) / (kRamp + 1); }

/// Writes a symbol with its prefix, from the inverse FFT of a spectrum whose middle bin is the
/// carrier. Adds `overlap`, the end of the last symbol, and replaces it by this one's. Returns
/// whether any I or Q passes 1.
bool shape_symbol(const cf* transformed, const Numerology& numerology, cf* overlap, cf* samples);

} // namespace gr::sbfcast::dsp::ofdm
