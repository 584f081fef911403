// SPDX-License-Identifier: GPL-3.0-or-later
// What a frame says of itself: the preamble's symbols, and the norms of a Bingham scheme.
#pragma once

#include "ofdm/format.h"

namespace gr::sbfcast::dsp::ofdm {

/// A value for each subcarrier of the preamble.
using Row = std::array<cf, kPreambleWidth>;
using Preamble = std::array<Row, kPreambleSymbols>;

const Row& sync_symbol();
/// Fills the rows that every preamble shares.
void write_sync(Preamble& preamble);

/// Entry k of the coefficients a that subcarrier u of the preamble goes through.
cf preamble_beam(int u, int k, int rank);

/// The norm of each column of each band's F, in steps of the band's largest over 63.
using Norms = std::vector<uint8_t>;
Norms norms_of(const Design& design);

/// `law`, with the eigenvalues that the norms give this band. Both ends draw with these rounded
/// values, so the rounding costs the receiver nothing.
Law with_norms(Law law, const Norms& norms, int band);

class Signalling {
public:
    void write_preamble(const Description& frame, Preamble& preamble);

    /// From each header element's received value times the conjugate of its channel, on any scale.
    std::optional<Description> read_header(const Row* rows);

    /// To frame.norm_blocks() * kControlSymbols symbols.
    void write_norms(const Description& frame, const Norms& norms, cf* symbols);

    /// From those symbols' LLRs, which are overwritten. Keeps the norms of a block that is lost.
    void read_norms(const Description& frame, float* llrs, Norms& norms);

private:
    ControlCode d_control;
};

} // namespace gr::sbfcast::dsp::ofdm
