// SPDX-License-Identifier: GPL-3.0-or-later
// What a waveform offers the receiver block: samples in; each frame's LLRs and measurements out.
//
// The stream may be cut anywhere, and the frames must not depend on where.
#pragma once

#include "front_end/evidence.h"
#include "waveform/header.h"

namespace gr::sbfcast::dsp {

struct Frame {
    Header header;
    /// The header was not heard, but guessed. Only a packet's CRC can bear that out.
    bool guessed = false;
    /// Of the frame's start, in samples of the stream.
    int64_t position = 0;
    /// How many samples it takes there, drift included; 0 if that is not stated.
    double samples = 0;
    /// The carrier offset, in turns a symbol.
    double frequency = 0;
    /// How much longer a symbol is than it should be, as a fraction.
    double drift = 0;
    /// The mean over the data, as a ratio of powers.
    float snr = 0;
    /// The pilots' RMS error over their RMS size.
    float evm = 0;
    Evidence evidence;
    /// g in mid-frame, over the noise amplitude, and the variance of each entry's error.
    std::vector<cf> channel;
    float channel_variance = 0;
    /// Empty if the channel is flat. Else `channel` has a row for each entry of g, and in it a
    /// value for each of these frequencies, which are in sample rates.
    std::vector<float> frequencies;
    /// header.coded_bits() of them, descrambled, positive for 1; zero where nothing is known.
    std::vector<float> llrs;
    /// The equalised symbols that carried them.
    std::vector<cf> symbols;
};

class Demodulator {
public:
    virtual ~Demodulator() = default;

    virtual void push(const cf* samples, int count) = 0;

    /// No more will come, so frames that were cut short are read as far as they go.
    virtual void finish() = 0;

    /// The next frame, valid until the next call; null if that takes more samples.
    virtual const Frame* next() = 0;

    /// Completes the evidence of the frame that next() gave last. That takes time, so it is asked
    /// for only when the frame has lost packets, and before any more samples are pushed.
    virtual void examine() {}
};

} // namespace gr::sbfcast::dsp
