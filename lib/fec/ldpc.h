// SPDX-License-Identifier: GPL-3.0-or-later
// The LDPC code of 5G NR with its rate matching: TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2, with
// redundancy version 0 and the full circular buffer.
//
// The parity checks are a base graph whose entries stand for Z x Z identity matrices, rotated. So
// a codeword is a run of columns of Z bits, and a row of the graph is Z checks that share no bit.
// An object serves one thread at a time, and words of any shape.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

namespace gr::sbfcast::dsp {

/// The sizes of a codeword, and what the standard derives from them.
struct LdpcShape {
    /// Throws std::invalid_argument if the code has no such word. It holds up to 8448 bits, or 3840
    /// at a rate of 1/4 and under, and fills whole symbols.
    LdpcShape(int info_bits, int coded_bits, int bits_per_symbol);

    /// The standard has no shorter word. One can be made, but may be lost at any SNR.
    static constexpr int kShortest = 40;

    /// The bit interleaver cuts the word into bits_per_symbol runs, and gives the first runs, which
    /// hold the information, the safest bits of the symbols. This is the bit that a run takes.
    int bit_of_run(int run) const { return run % 2 * (bits_per_symbol / 2) + run / 2; }

    int info_bits, coded_bits, bits_per_symbol;
    /// 1 or 2.
    int graph;
    /// Z.
    int lifting;
};

namespace ldpc {

/// The first rows, and as many columns of parity, are the core: a code of high rate. Each further
/// row adds a column of parity that no other row has.
constexpr int kCoreRows = 4;
/// The first columns are never sent.
constexpr int kPunctured = 2;

/// Check i of a row takes in bit (i + shift) mod Z of this column.
struct Edge {
    int column, shift;
};

/// The rows whose parity is sent, less the column that each row beyond the core has to itself.
struct Graph {
    /// Returns whether anything changed.
    bool set(const LdpcShape& shape);

    /// Calls take(position in the codeword, position among the bits sent, count) for each run of
    /// the circular buffer. It leaves out the zeros that fill the information columns.
    template <class Take>
    void for_each_run(const LdpcShape& shape, Take take) const
    {
        const int runs[][2] = {
            {kPunctured * lifting, std::max(shape.info_bits, kPunctured * lifting)},
            {info_columns * lifting, columns() * lifting}};
        for (int done = 0, turn = 0; done < shape.coded_bits; turn ^= 1) {
            const int count = std::min(runs[turn][1] - runs[turn][0], shape.coded_bits - done);
            take(runs[turn][0], done, count);
            done += count;
        }
    }

    int columns() const { return info_columns + rows.size(); }

    int lifting = 0, info_columns = 0;
    std::vector<std::vector<Edge>> rows;
};

} // namespace ldpc

class LdpcEncoder {
public:
    /// One bit a byte, in and out. Only the lowest bit of each input byte counts.
    void encode(const LdpcShape& shape, const uint8_t* bits, uint8_t* coded);

private:
    void add_parity();

    ldpc::Graph d_graph;
    std::vector<uint8_t> d_word, d_sent;
};

/// Layered min-sum in 8 bits. Every SIMD level gives the same bits.
class LdpcDecoder {
public:
    LdpcDecoder(int iterations, bool early_stop);
    ~LdpcDecoder();

    /// A positive LLR means 1. Their scale does not matter; NaN counts as 0. Returns the number
    /// of iterations.
    int decode(const LdpcShape& shape, const float* llrs, uint8_t* bits);

    struct State;

private:
    std::unique_ptr<State> d_state;
};

} // namespace gr::sbfcast::dsp
