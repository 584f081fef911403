// SPDX-License-Identifier: GPL-3.0-or-later
// The IEEE 802.16e convolutional turbo code: duo-binary, 8 states, circular.
//
// A codeword is the first `coded_bits` of the rate-1/3 word. The constructors throw
// std::invalid_argument unless info_bits is one of ctc_block_sizes() and
// info_bits <= coded_bits <= 3 info_bits. An object serves one thread at a time.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::sbfcast::dsp {

/// The 17 block sizes, in information bits, ascending.
std::vector<int> ctc_block_sizes();

class CtcEncoder {
public:
    CtcEncoder(int info_bits, int coded_bits);

    /// Encodes `count` consecutive words; 16 take little longer than one. One bit a byte, in and
    /// out. Only the lowest bit of each input byte counts.
    void encode(const uint8_t* bits, uint8_t* coded, int count = 1);

    int info_bits() const { return 2 * static_cast<int>(d_interleaver.size()); }
    int coded_bits() const { return static_cast<int>(d_source.size()); }

private:
    /// Fills d_coded from the first third of d_streams.
    void encode_slices();

    std::vector<uint16_t> d_interleaver;
    std::vector<uint16_t> d_source; // of each coded bit, in d_streams
    /// Each entry has a bit for each word. d_streams is A and B in turn, then Y1 and W1, then Y2
    /// and W2.
    std::vector<uint16_t> d_streams, d_interleaved, d_coded;
};

/// Scaled max-log-MAP. Every SIMD level gives the same bits.
class CtcDecoder {
public:
    CtcDecoder(int info_bits, int coded_bits, int iterations, bool early_stop);
    CtcDecoder(CtcDecoder&&) noexcept;
    CtcDecoder& operator=(CtcDecoder&&) noexcept;
    ~CtcDecoder();

    /// Decodes `count` consecutive codewords to one bit a byte, and allocates nothing.
    /// A positive LLR means 1. Their scale does not matter; NaN counts as 0.
    void decode(const float* llrs, uint8_t* bits, int count = 1);

    int info_bits() const;
    int coded_bits() const;
    /// The mean number of iterations that the last call spent on a codeword.
    float iterations_used() const;

    struct State;

private:
    std::unique_ptr<State> d_state;
};

} // namespace gr::sbfcast::dsp
