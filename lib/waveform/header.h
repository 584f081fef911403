// SPDX-License-Identifier: GPL-3.0-or-later
// What a frame says of itself, and how that is packed into control blocks. See docs/air-format.md.
#pragma once

#include "beam/constellation.h"
#include "beam/design.h"
#include "fec/payload_format.h"

#include <optional>

namespace gr::sbfcast::dsp {

constexpr int kControlBytes = 15;
using ControlBlock = std::array<uint8_t, kControlBytes>;

struct Header : PayloadFormat {
    /// A sounding frame is all pilots, and says only its rank, the number of antennas.
    bool sounding = false;
    Law law;
    uint32_t design_id = 0;
    /// A waveform raises this for a layout that receivers of version 1 must not try to read.
    int least_version = 1;

    static Header for_sounding(int antennas);

    /// The oldest version that can say all this, so that a frame reaches every receiver that it
    /// can.
    int version() const;
    /// How many control blocks the eigenvalues take. Only a Bingham scheme sends them.
    int eigenvalue_blocks() const;
    /// Where in the m-sequence the scrambler of the coded bits starts.
    uint64_t scrambler() const { return 7919ull * frame; }

    ControlBlock pack() const;
    /// Nothing, unless the version and every name are known here.
    static std::optional<Header> parse(const ControlBlock& block);
};

ControlBlock pack_eigenvalues(const Law& law, int block);
void parse_eigenvalues(const ControlBlock& bytes, int block, Law& law);

} // namespace gr::sbfcast::dsp
