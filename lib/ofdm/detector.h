// SPDX-License-Identifier: GPL-3.0-or-later
// Finds preambles by the likeness of each sync symbol to the one before (Schmidl and Cox, 1997).
// That needs no knowledge of the beams, the channel or the carrier offset.
//
// The stream is cut into blocks. Each gives its correlation coefficient with the block one symbol
// earlier, about their own means, so neither DC, the level nor a burst can outweigh the rest.
// Over the sync symbols, with their signs undone, these average to SNR / (1 + SNR).
#pragma once

#include "ofdm/format.h"
#include "ofdm/kernels.h"

namespace gr::sbfcast::dsp::ofdm {

struct Candidate {
    /// How many samples before the end of the latest block the preamble began, give or take 60.
    int age;
    /// The carrier offset, in turns for each symbol and so only up to a whole number.
    double turns;
    /// Whether noise could hardly have scored so high.
    bool is_sure = false;
};

class Detector {
public:
    /// No candidate is older.
    static constexpr int kOldest = 8 * kStandard.length() + 2 * kBlock;

    /// Takes the stream's next kBlock samples. Reads one symbol before them, and one sample after.
    std::optional<Candidate> push(const cf* block);

private:
    static constexpr int kPerSymbol = kStandard.length() / kBlock;
    static_assert(kPerSymbol * kBlock == kStandard.length());

    /// The latest values of a series. [0] is the newest.
    template <class T>
    class History {
    public:
        void push(const T& value) { d_values[++d_newest % kSize] = value; }
        const T& operator[](unsigned age) const { return d_values[(d_newest - age) % kSize]; }

    private:
        static constexpr unsigned kSize = 64;
        std::array<T, kSize> d_values{};
        unsigned d_newest = 0;
    };

    History<BlockSums> d_blocks;
    History<cf> d_coefficients, d_symbol_sums, d_scores;
};

} // namespace gr::sbfcast::dsp::ofdm
