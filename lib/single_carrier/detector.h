// SPDX-License-Identifier: GPL-3.0-or-later
// Finds preambles in raw samples, at any level and over a range of carrier offsets.
//
// Each segment's sync word is correlated on its own and divided by its own energy; the 16
// scores are summed. So the beams need not be known, and a burst or a gain step weighs no more
// than the segments it touches. The two sync words are a Golay pair: together they correlate in
// 10 additions, and their power spectra sum to a constant, so no tone scores above noise.
#pragma once

#include "single_carrier/frame_format.h"

namespace gr::sbfcast::dsp::single_carrier {

/// The carrier offsets tried are at most this far apart, in turns a symbol. Half of it costs a
/// 32-symbol correlation 0.8 dB.
constexpr double kFrequencyStep = 0.015;

struct Candidate {
    /// The sample nearest the first symbol, and the rest of the way in symbols.
    int64_t position;
    double timing;
    double frequency;
};

class Detector {
public:
    static constexpr int kMaxPositions = 4096;
    /// Samples read from a position on.
    static constexpr int kSpan = 2 * kPreambleLength;

    explicit Detector(double max_offset);

    /// Appends the peaks among `count` positions. samples[0] is at position `first`.
    void scan(const cf* samples, int64_t first, int count, std::vector<Candidate>& found);

private:
    std::vector<double> d_frequencies;
    std::vector<float> d_mixers, d_rows;
    std::vector<cf> d_centred, d_filtered;
};

} // namespace gr::sbfcast::dsp::single_carrier
