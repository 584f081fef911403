// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the header at a candidate, with each segment's sync word as its only pilot.
#pragma once

#include "dsp/control_code.h"
#include "dsp/detector.h"
#include "dsp/front_end.h"

namespace gr::sbfcast::dsp {

/// What the preamble tells of a frame.
struct Acquisition {
    Header header;
    int64_t position;
    double timing, frequency;
    /// Brings the samples to unit power; the noise is on that scale.
    float scale, noise, snr;
    /// As it was sent.
    std::array<cf, kPreambleLength> preamble;
    /// Nothing was heard: all of this is carried over from the frame before.
    bool guessed = false;
};

class HeaderReader {
public:
    /// `samples` points at the candidate's position. False if no header is there.
    bool read(const cf* samples, const Candidate& candidate, Acquisition& result);

    /// Sets the preamble from the header.
    void rebuild_preamble(Acquisition& acquisition);

private:
    FrontEnd d_front_end;
    ControlCode d_control;
};

} // namespace gr::sbfcast::dsp
