// SPDX-License-Identifier: GPL-3.0-or-later
// The coding of the header and the eigenvalues, which must outlast any payload in noise.
#pragma once

#include "fec/ctc.h"
#include "waveform/header.h"

namespace gr::sbfcast::dsp {

/// A control block and its CRC are turbo-coded, and repeated over this many QPSK symbols.
constexpr int kControlSymbols = 768;
constexpr int kControlBits = 2 * kControlSymbols;

class ControlCode {
public:
    /// To kControlSymbols symbols.
    void encode(const ControlBlock& block, cf* symbols);
    void encode(const Header& header, cf* symbols);

    /// From kControlBits LLRs, which are overwritten. Nothing, if the CRC fails.
    std::optional<ControlBlock> decode(float* llrs);
    std::optional<Header> decode_header(float* llrs);

private:
    static constexpr int kInfoBytes = kControlBytes + 3;
    static constexpr int kInfoBits = 8 * kInfoBytes;
    static constexpr int kCodedBits = 3 * kInfoBits;

    CtcEncoder d_encoder{kInfoBits, kCodedBits};
    CtcDecoder d_decoder{kInfoBits, kCodedBits, 8, true};
};

} // namespace gr::sbfcast::dsp
