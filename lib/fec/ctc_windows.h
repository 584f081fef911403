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

struct alignas(2 * LANES) Row {
    int16_t lane[LANES];
};

/// A row's used lanes, then the same again.
struct alignas(4 * LANES) Ring {
    int16_t lane[2 * LANES];
};

/// The LLRs of one trellis step's four bits.
struct Received {
    Row a, b, y, w;
};

/// One of the two constituent decoders.
struct Constituent {
    /// Where a step's couples are in the other constituent.
    struct Link {
        int row, rotation;
        bool swapped;
    };

    int lane_step; // from a window's lane to the next window's
    std::vector<Link> links;
    Received* received;
    /// For the other constituent: metrics of the couples 01, 10 and 11 relative to 00,
    /// systematic plus extrinsic.
    std::vector<std::array<Ring, 3>> beliefs;
    /// State metrics WARM_UP steps inside each window, kept for the next iteration.
    std::array<Row, STATES> alpha_near_end, beta_near_start;
    /// Those brought to the window's edges, where its neighbours start from them.
    std::array<Ring, STATES> alpha_at_end, beta_at_start;
};

} // namespace ctc

struct CtcDecoder::State {
    State(const ctc::Code& code, int iterations, bool early_stop);

    int info_bits, coded_bits, iterations;
    bool early_stop;
    int windows, steps;
    float iterations_used = 0;

    ctc::Constituent natural, interleaved;
    std::vector<int16_t> quantised;
    std::vector<ctc::Received> received; // of both constituents
    std::vector<uint16_t> destination;   // of each quantised LLR, in bytes from the start of that
    std::vector<std::array<ctc::Row, ctc::STATES>> alpha;
    std::vector<ctc::Row> decisions; // A in the low byte and B in the high one
};

} // namespace gr::sbfcast::dsp
