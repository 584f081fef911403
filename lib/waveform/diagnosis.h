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
    kCollision,
    kUnknown,
    kCauses
};

/// As reports give them. python/sbfcast/apps/rx/causes.py has the remedies.
constexpr std::array<const char*, kCauses> kCauseNames = {
    "noise",  "bursts",       "tone",       "clipping",  "compression", "echo",
    "fading", "lost samples", "gain steps", "no signal", "collision",   "unknown"};

/// For a frame that lost packets, and has been examined.
Cause likeliest_cause(const Frame& frame);

/// Blames each codeword that was lost on a cause, those of frames that were never heard included.
class LossLedger {
public:
    /// Every data frame in turn. `cause` counts only if it has `bad` codewords.
    void add(const Frame& frame, int bad, Cause cause);

    const std::array<long, kCauses>& codewords() const { return d_codewords; }
    /// The mean in dB over the bad codewords of the frames that were heard. NaN if there are none.
    double failed_snr_db() const { return d_failed_snr_db / d_failed; }

private:
    struct Heard {
        uint32_t number;
        int64_t position;
        double samples;
        int codewords, bad, bursts;
        Cause cause;
        uint32_t design_id;
    };
    /// Moves a frame's bad codewords to another cause.
    void blame(Heard& heard, Cause cause);
    void explain_gap(Heard& last, Heard& next, const Frame& frame);

    std::optional<Heard> d_last;
    std::array<long, kCauses> d_codewords = {};
    double d_failed = 0, d_failed_snr_db = 0;
    /// For how many more frames another transmitter is taken to be on the air.
    int d_shared = 0;
};

} // namespace gr::sbfcast::dsp
