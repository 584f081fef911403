// SPDX-License-Identifier: GPL-3.0-or-later
// Finds preambles in raw samples, at any level and over a range of carrier offsets.
//
//     score(n, f) = sum over segments s of |sum over i of c_s[i] y_s[i]|^2 / sum over i of
//     |y_s[i]|^2
//
// y_s is the matched filter's output where sync word c_s would lie, less the carrier offset f. In
// white noise each term is 32 Beta(1, 31), with a mean of 1.
//
// Each segment's sync word is correlated on its own and divided by its own energy; the 16
// scores are summed. So the beams need not be known, and a burst or a gain step weighs no more
// than the segments it touches. The two sync words are a Golay pair: together they correlate in
// 10 additions, and their power spectra sum to a constant, so no tone scores above noise.
#pragma once

#include "single_carrier/frame_format.h"

#include <volk/volk_alloc.hh>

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

    /// Noise passes this at 1e-6 of the positions, for each frequency. A false alarm costs only a
    /// look at the header. A preamble at -8 dB scores about 65.
    static constexpr float kThreshold = 40;

    explicit Detector(double max_offset, float threshold = kThreshold);

    /// Appends the peaks among `count` positions. samples[0] is at position `first`.
    void scan(const cf* samples, int64_t first, int count, std::vector<Candidate>& found);

private:
    /// Fills the rows of the best score at each position, and of the frequency that gave it.
    void score(const cf* samples, int positions);
    float* row(int index) { return &d_rows[index * d_row_length]; }

    const float d_threshold;
    const int d_row_length;
    std::vector<double> d_frequencies;
    /// For each frequency, its phasors' real parts and then their imaginary parts.
    std::vector<float> d_mixers;
    volk::vector<float> d_rows;
    std::vector<cf> d_centred;
    std::vector<cf> d_filtered;
};

} // namespace gr::sbfcast::dsp::single_carrier
