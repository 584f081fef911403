// SPDX-License-Identifier: GPL-3.0-or-later
// The turbo code over frames of any length, which gr-fec's tagged and async blocks hand it.
//
// A frame is split evenly over the fewest words of at most `info_bits`. A word whose length is
// no block size is shortened: its bits are spread over the next larger block, among zeros that
// are not sent. So every frame has the nominal rate, and stock blocks can infer its length.
#pragma once

#include "fec/ctc.h"

#include <map>

namespace gr::sbfcast::dsp {

struct CtcRate {
    int info, coded;

    int coded_length(int bits) const { return static_cast<int64_t>(bits) * coded / info; }
};

/// Where the bits of a shortened word are in its rate-1/3 block.
struct CtcShortening {
    CtcShortening(int bits, CtcRate rate);

    int block_bits;
    std::vector<uint16_t> info;    // in the block's input
    std::vector<uint16_t> sent;    // in its codeword
    std::vector<uint16_t> omitted; // the zeros in its codeword
};

/// What the two directions share.
class CtcFraming {
protected:
    CtcFraming(int info_bits, CtcRate rate) : d_info_bits(info_bits), d_rate(rate) {}

    int words(int frame_bits) const { return (frame_bits + d_info_bits - 1) / d_info_bits; }
    int word_start(int word, int frame_bits) const;
    const CtcShortening& shortening(int bits);

    const int d_info_bits;
    const CtcRate d_rate;

private:
    std::map<int, CtcShortening> d_shortenings;
};

class CtcFrameEncoder : CtcFraming {
public:
    CtcFrameEncoder(int info_bits, CtcRate rate);

    /// Writes rate.coded_length(frame_bits) bits.
    void encode(const uint8_t* bits, int frame_bits, uint8_t* coded);

private:
    CtcEncoder d_whole;
    std::map<int, CtcEncoder> d_blocks;
    std::vector<uint8_t> d_bits, d_coded;
};

class CtcFrameDecoder : CtcFraming {
public:
    CtcFrameDecoder(int info_bits, CtcRate rate, int iterations, bool early_stop);

    /// Returns the mean number of iterations spent on a word.
    float decode(const float* llrs, int frame_bits, uint8_t* bits);

private:
    const int d_iterations;
    const bool d_early_stop;
    CtcDecoder d_whole;
    std::map<int, CtcDecoder> d_blocks;
    std::vector<uint8_t> d_bits;
    std::vector<float> d_llrs;
};

} // namespace gr::sbfcast::dsp
