// SPDX-License-Identifier: GPL-3.0-or-later
// Coded bits to the r streams of one frame, before F.
//
// Stream k carries a_k(t) x(t). For a known symbol a is its probe's beam, and for data it is drawn
// from the seed.
#pragma once

#include "single_carrier/frame_plan.h"
#include "waveform/control_code.h"

namespace gr::sbfcast::dsp::single_carrier {

class FrameBuilder {
public:
    /// `bits` holds header.coded_bits() bits, and is used as scratch.
    void build(const Header& header, std::vector<uint8_t>& bits);

    /// Stream k starts at beams() + k * symbols().
    const cf* beams() const { return d_beams.data(); }
    int symbols() const { return d_plan.symbols(); }

private:
    /// The body's symbols, with a gap where each period has its pilots.
    void map_body(const Header& header, std::vector<uint8_t>& bits);
    void spread_body(const Header& header);
    void write_probes();

    ControlCode d_control;
    FramePlan d_plan;
    std::vector<cf> d_body = with_room<cf>(kMaxSymbols);
    std::vector<cf> d_beams;
};

} // namespace gr::sbfcast::dsp::single_carrier
