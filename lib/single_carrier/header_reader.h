// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the header at a candidate, with each segment's sync word as its only pilot.
#pragma once

#include "single_carrier/detector.h"
#include "single_carrier/symbol_sampler.h"
#include "waveform/control_code.h"

namespace gr::sbfcast::dsp::single_carrier {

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
    SymbolSampler d_sampler;
    ControlCode d_control;
};

} // namespace gr::sbfcast::dsp::single_carrier
