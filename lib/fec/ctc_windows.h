// SPDX-License-Identifier: GPL-3.0-or-later
// How the turbo decoder lays one codeword out across SIMD lanes.
//
// Each circular trellis is cut into up to 32 equal windows, one for each lane. Row t holds step t
// of every window. The interleaver is P0 j + Q(j mod 4), so when the window length is a multiple
// of 4, it maps whole rows to whole rows. With the second trellis's window w in lane
// P0 w mod windows, it only rotates them; and a row that is stored twice over is rotated by
// loading it at an offset. So interleaving needs no gather and no shuffle.
#pragma once

#include "fec/ctc.h"
#include "fec/ctc_code.h"

#include <array>

namespace gr::sbfcast::dsp {
namespace ctc {

constexpr int LANES = 32;
/// Steps that each window runs ahead for its neighbours. Beyond 6 the error rate hardly falls.
constexpr int WARM_UP = 6;

/// A negative log-likelihood, so the likeliest choice costs least. Sums stop at 255.
using Cost = uint8_t;
/// LLRs are scaled so that a typical one is 16, which makes the rounding cost under 0.01 dB. The
/// limit keeps a few wild ones, as impulses leave, from outvoting the rest.
constexpr int TYPICAL_LLR = 16, MAX_LLR = 63;
/// An LLR is stored with this added.
constexpr uint8_t LLR_ZERO = 128;

struct alignas(LANES) Row {
    uint8_t lane[LANES];
};

/// A row's used lanes, then the same again.
struct alignas(2 * LANES) Ring {
    uint8_t lane[2 * LANES];
};

/// One for each value of a pair of bits: 00, 01, 10 and 11.
template <class T>
using ByPair = std::array<T, 4>;

template <class T>
using ByState = std::array<T, STATES>;

/// One of the two constituent decoders. Each vector has an entry for each step.
struct Constituent {
    /// Where a step's couples are in the other constituent.
    struct Link {
        int row, rotation;
        bool swapped;
    };

    int lane_step; // from a window's lane to the next window's
    std::vector<Link> links;
    /// What the channel says of the couple (A, B) and of the parities (Y, W).
    std::vector<ByPair<Row>> systematic, parity;
    /// For the other constituent: each couple's cost, systematic plus extrinsic.
    std::vector<ByPair<Ring>> beliefs;
    /// State costs WARM_UP steps inside each window, kept for the next iteration.
    ByState<Row> alpha_near_end, beta_near_start;
    /// Those brought to the window's edges, where its neighbours start from them.
    ByState<Ring> alpha_at_end, beta_at_start;
};

} // namespace ctc

struct CtcDecoder::State {
    State(const ctc::Code& code, int iterations, bool early_stop);

    /// Fills `received` from a codeword's LLRs.
    void receive(const float* llrs);

    int info_bits, coded_bits, iterations;
    bool early_stop;
    int windows, steps;
    float iterations_used = 0;

    /// Room for finding the typical LLR.
    std::vector<int16_t> ranks;
    /// The LLRs in the order of the codeword, and then by step and stream. Punctured ones stay 0.
    std::vector<uint8_t> quantised;
    std::vector<std::array<ctc::Row, ctc::STREAMS>> received;
    /// Of each quantised LLR, in bytes from the start of `received`.
    std::vector<uint16_t> destination;

    ctc::Constituent natural, interleaved;
    /// Of the constituent that is at work, for each step. gamma is by couple, then by parity.
    std::vector<ctc::ByPair<ctc::ByPair<ctc::Row>>> gamma;
    std::vector<ctc::ByState<ctc::Row>> alpha;
    std::vector<ctc::ByPair<ctc::Row>> posterior;
};

} // namespace gr::sbfcast::dsp
