// SPDX-License-Identifier: GPL-3.0-or-later
// The test pattern: a frame's data follows from its header, so any receiver can count its errors.
// It fills whole codewords, and holds no packets. See docs/air-format.md.
#pragma once

#include "fec/codec.h"

#include <deque>
#include <optional>

namespace gr::sbfcast {

/// Sums over frames. The raw bits are the coded ones, each decided by the sign of its LLR. The
/// squares are those of each frame's count, from which a confidence interval follows.
struct PatternErrors {
    long frames = 0;
    long bits = 0, bit_errors = 0, bit_squares = 0;
    long codewords = 0, codeword_errors = 0, codeword_squares = 0;
    long raw_bits = 0, raw_bit_errors = 0;
    double snr = 0;

    void add(const PatternErrors& other);
};

class Pattern {
public:
    void encode(const dsp::PayloadFormat& format, uint32_t design_id, std::vector<uint8_t>& coded);
    /// Decodes one frame, and compares it with what was sent.
    PatternErrors check(const dsp::PayloadFormat& format, uint32_t design_id, const float* llrs);

private:
    std::vector<uint8_t> d_sent, d_coded, d_decoded;
    dsp::Codecs d_codecs;
};

/// What a receiver has counted, in all and under each of the last designs.
class PatternLog {
public:
    /// An idle frame has no errors to add, but its number too shows which frames were missed.
    void add(uint32_t frame, uint32_t design_id, const PatternErrors& errors);

    PatternErrors total;
    /// The frames between the first and the last that were heard.
    long missed = 0;
    std::deque<std::pair<uint32_t, PatternErrors>> by_design;

private:
    std::optional<uint32_t> d_next;
};

} // namespace gr::sbfcast
