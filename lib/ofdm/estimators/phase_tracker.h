// SPDX-License-Identifier: GPL-3.0-or-later
// What the oscillators do to a body. They turn the element on FFT bin k of symbol t by
//
//     psi(k, t) = theta(t) - 2 pi k drift elapsed(t) / fft_size
//
// where drift is the clock offset, and theta a random walk (random_walk.h) whose trend is what the
// preamble left of the carrier offset.
//
// The channel is unknown too, and can take in much of a wrong phase: a subcarrier's pilots all have
// one place in the period, so an error over time looks like a ripple across the subcarriers. To
// estimate the two in turn would then take dozens of rounds. So the channel is solved for instead.
// With the pilots y turned back by psi, and the channel's smoother H, the likeliest psi minimises
//
//     y^H W (I - H) y / noise  +  the cost of theta and drift under their priors
//
// Each Gauss-Newton step on that is solved by conjugate gradients, which need only apply H.
#pragma once

#include "ofdm/estimators/channel_estimator.h"
#include "ofdm/estimators/offset_search.h"

namespace gr::sbfcast::dsp::ofdm {

class PhaseTracker {
public:
    /// Starts a body, with no walk.
    void begin(const PilotPlan& plan, Offsets offsets);

    /// In these two, `turned` is what undo() gave, and `channel` has been fitted to it.
    /// The first follows the walk roughly, however far it goes.
    void acquire(const PilotPlan& plan, const cf* turned, const ChannelEstimator& channel);
    /// Makes one step, and returns by how much it raises the log-likelihood. `channel` must be
    /// fitted again afterwards.
    double track(const PilotPlan& plan, const cf* turned, ChannelEstimator& channel);

    /// Turns a value for each of the plan's pilots back.
    void undo(const PilotPlan& plan, const cf* measured, cf* turned);
    /// Turns every symbol of one subcarrier back.
    void undo(int bin, const cf* received, cf* turned);

    Offsets offsets() const;
    /// The variance of the walk's step from one symbol to the next, in square radians.
    double step_variance() const { return d_step_variance; }
    /// What the walk has used up of the pilots, in complex unknowns.
    double unknowns() const { return d_unknowns; }

private:
    /// The unknowns: theta for each symbol, and then the drift.
    using Vector = std::vector<double>;

    /// The sums over the pilots of a value times the derivative of psi by each unknown.
    template <class Value>
    Vector gather(const PilotPlan& plan, Value value) const;
    /// The pilots' part of the Hessian, times `direction`.
    Vector curvature_along(const PilotPlan& plan, const Vector& direction,
                           ChannelEstimator& channel);
    void tabulate(const Numerology& numerology);

    Vector d_state;
    /// The search's drift. A change from it turns the elements about the body's middle, and so
    /// leaves the channel's delay as it is.
    double d_first_drift = 0;
    double d_step_variance = 0, d_unknowns = 0;
    /// For each pilot: d psi / d drift, the fit at which a step began, and a change of that fit.
    std::vector<float> d_levers;
    std::vector<cf> d_expected, d_changes;
    /// For each symbol, in turns: what undo() applies to all bins, and to bin 1.
    std::vector<float> d_common, d_slopes, d_turns;
};

} // namespace gr::sbfcast::dsp::ofdm
