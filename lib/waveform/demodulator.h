// SPDX-License-Identifier: GPL-3.0-or-later
// What a waveform offers the receiver block: samples in; each frame's LLRs and measurements out.
//
// The stream may be cut anywhere, and the frames must not depend on where.
#pragma once

#include "front_end/evidence.h"
#include "front_end/span.h"
#include "waveform/header.h"

#include <memory>

namespace gr::sbfcast::dsp {

struct Frame {
    Header header;
    /// The header was not heard, but guessed. Only a packet's CRC can bear that out.
    bool guessed = false;
    /// It was read without the refinements that take the most time.
    bool hurried = false;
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

/// A frame that has been found and measured, and the work that is left to do on it. That work
/// needs no other frame and affects none.
class Reading {
public:
    virtual ~Reading() = default;

    /// Its LLRs and symbols are there only after complete().
    virtual const Frame& frame() const = 0;
    virtual void complete() {}

    /// Completes the evidence. That takes time, so it is only for a frame that has lost packets.
    virtual void examine() = 0;

    /// For the demodulator: the frame's samples, or with `lasting` this reading's copy of them.
    const cf* hold(const cf* samples, int count, bool lasting)
    {
        if (!lasting)
            return samples;
        d_samples.reserve(kFrameRoom);
        d_samples.assign(samples, samples + count);
        return d_samples.data();
    }

private:
    std::vector<cf> d_samples;
};

class Demodulator {
public:
    virtual ~Demodulator() = default;

    virtual void push(const cf* samples, int count) = 0;

    /// No more will come, so frames that were cut short are read as far as they go.
    virtual void finish() = 0;

    /// The next frame; null if that takes more samples. If it is `lasting`, any thread may go on
    /// with it while the demodulator reads on. Otherwise it is valid until the next push().
    /// Only the demodulator's own thread may copy or drop the pointer.
    virtual std::shared_ptr<Reading> take(bool lasting) = 0;

    /// Whether the frames from now on are to be hurried.
    void set_hurry(bool hurry) { d_hurry = hurry; }

    /// The next frame, complete, and valid until the next call.
    const Frame* next()
    {
        const auto reading = take(false);
        if (!reading)
            return nullptr;
        reading->complete();
        return &reading->frame();
    }

protected:
    bool d_hurry = false;
};

} // namespace gr::sbfcast::dsp
