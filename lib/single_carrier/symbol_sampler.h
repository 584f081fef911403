// SPDX-License-Identifier: GPL-3.0-or-later
// Raw samples of one frame, at two a symbol, to matched-filtered symbols.
//
// load() removes DC, the IQ image and the carrier offset. sample() then evaluates the matched
// filter at each symbol's own time, with the pulse p shifted by the fraction of a sample:
//
//     y(t) = (1 / 2) sum over n of v[n] p(n / 2 - t - offset - drift t)
#pragma once

#include "simd/types.h"
#include "single_carrier/frame_format.h"
#include "single_carrier/pulse.h"

#include <vector>

namespace gr::sbfcast::dsp::single_carrier {

/// Symbol t lies at t + offset + drift * t, in symbols from the frame's nominal start.
struct Timing {
    double offset = 0;
    double drift = 0;
};

/// The widest sample-clock offset that is searched for.
constexpr double kMaxDrift = 200e-6;
/// The samples read on each side of a frame: the pulse, and the drift over the longest frame.
constexpr int kMargin = 64;

/// out[i] is the matched filter's output centred on in[i]. It is cut off `reach` symbols from
/// there.
void matched_filter(const cf* in, int count, cf* out, int reach = kPulseReach);

/// v = scale (u - image conj(u)) exp(-2 pi i frequency t), where u is the sample less `offset`.
struct Correction {
    cf offset = 0;
    cf image = 0;
    float scale = 1;
    /// In turns a symbol.
    double frequency = 0;
};

class SymbolSampler {
public:
    /// `samples` points at the frame's first symbol.
    void load(const cf* samples, int symbols, const Correction& correction);

    /// The corrected samples, from the first symbol.
    const cf* samples() const { return &d_samples[kMargin]; }

    void sample(const Timing& timing, cf* symbols) const;

private:
    static constexpr int kMaxPairs = kMaxSymbols + kMargin;

    int d_symbols = 0;
    std::vector<cf> d_samples = with_room<cf>(2 * kMaxPairs);
    /// The even and the odd samples, so that the filter makes only one output a symbol.
    std::vector<cf> d_phases[2] = {with_room<cf>(kMaxPairs), with_room<cf>(kMaxPairs)};
};

} // namespace gr::sbfcast::dsp::single_carrier
