// SPDX-License-Identifier: GPL-3.0-or-later
// The sizes of the OFDM frame. See docs/air-format.md.
//
// A frame is a preamble and a body, each a grid of subcarriers u and symbols t. An element is
// one place in such a grid.
#pragma once

#include "waveform/control_code.h"

namespace gr::sbfcast::dsp::ofdm {

/// The samples over which one symbol fades out and the next fades in, at the start of its prefix.
/// With none, the spectrum at 0.47 of the sample rate is only 24 dB down; with 10 it is 40.
constexpr int kRamp = 10;

constexpr int kSmallestFft = 128;
constexpr int kLargestFft = 1024;

/// Along each subcarrier of a body, every period has one pair of pilots.
constexpr int kPeriodPilots = 2;
constexpr int kShortestPeriod = 16;
constexpr int kLongestPeriod = 128;

struct Numerology {
    int fft_size = 256;
    int prefix = 24;
    /// In symbols. Version 1 of the header knows only 32.
    int period = 32;

    /// Why no frame can have these sizes; empty if one can.
    std::string fault() const;

    /// Of a symbol, in samples.
    constexpr int length() const { return prefix + fft_size; }
    constexpr int subcarriers() const { return 13 * fft_size / 16; }
    /// The symbols of a period that carry data.
    constexpr int period_data() const { return period - kPeriodPilots; }
    /// The frequency of subcarrier u, in FFT bins. The carrier itself stays empty.
    constexpr int bin(int u) const { return u - subcarriers() / 2 + (u >= subcarriers() / 2); }
    int band(int u, int bands) const;
    /// The best start for the FFT's window: paths may come equally early and late.
    constexpr int window() const { return (kRamp + prefix) / 2; }

    bool operator==(const Numerology& other) const
    {
        return fft_size == other.fft_size && prefix == other.prefix && period == other.period;
    }
};

/// Preambles always have these sizes, so a receiver needs to be told none.
constexpr Numerology kStandard;

/// The preamble is one sync symbol, repeated with these signs, and then the header's symbols.
/// The products of neighbouring signs sum to zero, so no steady tone looks like it.
constexpr std::array<float, 5> kSyncSigns = {1, 1, -1, 1, 1};
constexpr int kSyncSymbols = kSyncSigns.size();
constexpr int kHeaderSymbols = 5;
constexpr int kPreambleSymbols = kSyncSymbols + kHeaderSymbols;
constexpr int kPreambleLength = kPreambleSymbols * kStandard.length();
constexpr int kPreambleWidth = kStandard.subcarriers();
/// In the preamble, this many neighbouring subcarriers share a beam.
constexpr int kChunk = 8;

/// A Bingham scheme opens the data with the norms of each band's columns, in this many bits each.
constexpr int kNormBits = 6;
constexpr int kNormsPerBlock = 8 * kControlBytes / kNormBits;

/// All that a preamble says.
struct Description {
    Header header;
    Numerology numerology;

    /// What a transmitter makes of the sizes that it is asked for. A high rank may need denser
    /// pilots.
    static Description full(const Header& header, const Numerology& asked);
    /// The same for the header's length. A frame that is not full gets denser pilots and a smaller
    /// FFT, as far as that shortens it. One with a header of version 1 keeps its sizes.
    static Description fitted(const Header& header, const Numerology& asked);

    /// The control blocks that the norms take.
    int norm_blocks() const;
    /// The coded bits that a full frame holds.
    int capacity() const;
    /// Of the body.
    int symbols() const;
    /// The samples before the body. A sounding with a long prefix has its body twice, and the first
    /// has the standard sizes, for receivers that know no others.
    int lead() const;
    /// Of the whole frame, in samples.
    int length() const { return lead() + symbols() * numerology.length(); }
    /// False for sizes that no transmitter makes, and that could exhaust a receiver's memory.
    bool plausible() const;
};

/// The first whole number from 0.382 n up that has no factor in common with n. Its multiples,
/// modulo n, visit every value, and any run of them is spread about evenly.
int golden_step(int n);

/// A QPSK symbol from the m-sequence's bits `index` and `index` + 1.
cf known_symbol(uint64_t index);

} // namespace gr::sbfcast::dsp::ofdm
