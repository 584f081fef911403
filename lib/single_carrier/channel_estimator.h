// SPDX-License-Identifier: GPL-3.0-or-later
// The effective channel of one frame, from all its probes at once.
//
// The model is y(t) = exp(i theta(t)) g(t) a(t) s(t) + noise. theta is a carrier offset and a
// random walk. g is a polynomial in time, of no higher a degree than the probes show to be
// worth its noise, so a still channel pays nothing for the ability to follow a fading one.
#pragma once

#include "simd/cholesky.h"
#include "single_carrier/phase_tracker.h"

namespace gr::sbfcast::dsp::single_carrier {

class ChannelEstimator {
public:
    /// Fits the model and takes theta out of `symbols`. The carrier offset is sought within
    /// +-range turns a symbol, and returned. `noise` need only be roughly right.
    double estimate(const FramePlan& plan, cf* symbols, float noise, double range);

    /// Fits g again, to symbols from which theta is gone.
    void refit(const FramePlan& plan, const cf* symbols, float noise);

    /// g at symbol t.
    void channel(double t, cf* g) const;

    /// g a for each probe.
    const cf* expected() const { return d_expected.data(); }

    struct Fit {
        /// For one symbol; `evm` is over the pilots of the body alone.
        float noise, evm;
        /// Whether the last pilots lie where they should. If not, samples were lost.
        bool ends_well;
        /// Whether the body holds this plan's pilots at all.
        bool confirmed;
    };
    Fit assess(const FramePlan& plan, const cf* symbols) const;

private:
    static constexpr int kMaxTerms = 4;

    void prepare(const FramePlan& plan);
    void measure(const FramePlan& plan, const cf* symbols);
    double find_frequency(const FramePlan& plan, double range);
    /// Returns the mean squared error of a probe, scaled to one symbol.
    float fit(const FramePlan& plan, int terms, float noise);
    void unwind(const FramePlan& plan, double frequency, cf* symbols) const;
    std::array<float, kMaxTerms> basis(double t) const;

    bool d_sounding = false;
    int d_rank = 0, d_symbols = 0, d_max_terms = 0, d_terms = 0;
    Cholesky d_normal;
    PhaseTracker d_tracker;
    std::vector<cf> d_regressors, d_measured, d_unwound, d_expected, d_coefficients;
    std::vector<cf> d_turns, d_steps;
    std::vector<float> d_phases, d_powers;
};

} // namespace gr::sbfcast::dsp::single_carrier
