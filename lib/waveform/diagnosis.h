// SPDX-License-Identifier: GPL-3.0-or-later
// Why packets were lost, from the evidence and the LLRs that every waveform gives.
#pragma once

#include "waveform/demodulator.h"

namespace gr::sbfcast::dsp {

enum Cause {
    kNoise,
    kBursts,
    kTone,
    kClipping,
    kCompression,
    kEcho,
    kFading,
    kLostSamples,
    kGainSteps,
    kNoSignal,
    kCauses
};

/// As reports give them. python/sbfcast/cli/causes.py has the remedies.
constexpr std::array<const char*, kCauses> kCauseNames = {
    "noise", "bursts", "tone",         "clipping",   "compression",
    "echo",  "fading", "lost samples", "gain steps", "no signal"};

/// For a frame that lost packets, and has been examined.
Cause likeliest_cause(const Frame& frame);

/// Blames each codeword that was lost on a cause, those of frames that were never heard included.
class LossLedger {
public:
    /// Every data frame in turn. `cause` counts only if it has `bad` codewords.
    void add(const Frame& frame, int bad, Cause cause);

    const std::array<long, kCauses>& codewords() const { return d_codewords; }

private:
    struct Heard {
        uint32_t number;
        int64_t position;
        double samples;
        int codewords, bad, bursts;
        Cause cause;
    };
    void explain_gap(const Heard& last, const Heard& next, const Frame& frame);

    std::optional<Heard> d_last;
    std::array<long, kCauses> d_codewords = {};
};

} // namespace gr::sbfcast::dsp
