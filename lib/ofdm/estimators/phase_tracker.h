// SPDX-License-Identifier: GPL-3.0-or-later
// What the oscillators do to a body. They turn the element on FFT bin k of symbol t by
//
//     phase(t) - k drift elapsed(t) / fft_size   turns,
//
// where elapsed(t) counts samples from the preamble's middle, at which the timing was measured.
// phase(t) is the rest of the carrier offset plus a random walk, and drift is the clock offset.
#pragma once

#include "ofdm/estimators/pilot_plan.h"

namespace gr::sbfcast::dsp::ofdm {

class PhaseTracker {
public:
    /// The clock offset that search() covers: two crystals of 50 ppm, and half as much again.
    static constexpr double kMostDrift = 150e-6;

    /// Finds the carrier and clock offsets roughly, with no knowledge of the channel.
    void search(const PilotPlan& plan, const cf* measured, const float* weights);

    /// Improves both, and the random walk. `turned` is what undo() gave, and `expected` the
    /// channel that was fitted to it.
    void track(const PilotPlan& plan, const cf* turned, const cf* expected, const float* weights,
               float noise);

    /// Turns the plan's pilots back.
    void undo(const PilotPlan& plan, const cf* measured, cf* turned);
    /// Turns every symbol of one subcarrier back.
    void undo(int bin, const cf* received, cf* turned);

    /// In turns a symbol.
    double frequency() const { return d_frequency; }
    double drift() const { return d_drift; }

    static double elapsed(const Numerology& numerology, int t)
    {
        return kPreambleLength / 2 + (t + 0.5) * numerology.length();
    }

private:
    /// The power of the pilots at each frequency of the search, for each strip of subcarriers.
    void measure_spectra(const PilotPlan& plan, const cf* measured, const float* weights, int reach,
                         double step);
    /// Returns how far each symbol's phase moved, as a phasor.
    std::vector<cf> smooth_walk(const std::vector<cd>& matches, int length);
    void correct_drift(const PilotPlan& plan, const cf* expected, const float* weights,
                       const std::vector<cf>& moved, float noise);
    void correct_frequency();
    void tabulate(const Numerology& numerology);

    double d_frequency = 0;
    double d_drift = 0;
    /// For each symbol, in turns: the random walk; and what undo() applies, to all and to bin 1.
    std::vector<double> d_walk;
    std::vector<float> d_common, d_slopes, d_turns;
    std::vector<cf> d_products, d_twiddles;
    std::vector<float> d_spectra;
};

} // namespace gr::sbfcast::dsp::ofdm
