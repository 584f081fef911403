// SPDX-License-Identifier: GPL-3.0-or-later
// The effective channel of one frame, from all its probes at once. At symbol t,
//
//     y(t) = exp(i (2 pi f t + theta(t))) g(t) a(t) x(t) + n(t)
//     g(t) = sum over p of c_p P_p(2 t / T - 1)
//
// f is the carrier offset, theta a random walk, and P_p the Legendre polynomials over the frame's
// T symbols. f comes first. Then c, by least squares on the probes' means weighted by their
// lengths, and theta, by the phase tracker, are found in turn.
//
// g has no more terms than the probes show to be worth their noise, so a still channel pays
// nothing for the ability to follow a fading one. With one term, each entry of g has the error
// variance noise / (known symbols), which is the Cramer-Rao bound.
//
// A cubic follows about half a Doppler cycle. For faster fading, g is a DopplerModel instead.
#pragma once

#include "simd/least_squares.h"
#include "single_carrier/estimators/doppler_model.h"
#include "single_carrier/estimators/frequency_estimator.h"
#include "single_carrier/estimators/phase_tracker.h"

namespace gr::sbfcast::dsp::single_carrier {

/// Which model g has: the polynomial, or the band of Doppler lines.
enum class Pace { slow, fast };

class ChannelEstimator {
public:
    /// Fits the model and takes f and theta out of `symbols`. f is sought within +-range turns a
    /// symbol, and returned. `noise`, the power in a symbol, need only be roughly right.
    double estimate(const FramePlan& plan, cf* symbols, float noise, double range,
                    Pace pace = Pace::slow);

    /// Whether the last fit shows g to move faster than the polynomial follows well.
    bool is_outrun(const FramePlan& plan, float noise) const;

    /// Whether it has so many unknowns that it would follow almost any probes.
    bool is_saturated(const FramePlan& plan) const;

    /// Fits g again, to symbols from which f and theta are gone.
    void refit(const FramePlan& plan, const cf* symbols, float noise);

    /// g at symbol t.
    void channel(double t, cf* g) const;

    /// The variance of each of its entries in mid-frame, over the noise.
    float variance(const FramePlan& plan) const;

    /// Null unless the pace is fast.
    DopplerModel* doppler_model() { return d_pace == Pace::fast ? &d_doppler : nullptr; }
    const DopplerModel* doppler_model() const
    {
        return d_pace == Pace::fast ? &d_doppler : nullptr;
    }

    /// g a for each probe.
    const cf* expected() const { return d_expected.data(); }

    /// The complex numbers that the fit chose.
    int unknowns() const;

private:
    /// Up to a cubic.
    static constexpr int kMaxTerms = 4;

    /// Makes the regressors P_p(t_j) a_jk, and factors their normal equations.
    void prepare(const FramePlan& plan);
    /// Takes each probe's mean, with its known symbols removed.
    void measure(const FramePlan& plan, const cf* symbols);
    /// Takes a carrier offset out of those means.
    void shift(const FramePlan& plan, double frequency);
    /// Takes theta out of them, into d_unwound.
    void unwind_probes();
    /// These find g and theta in turn. The second returns the carrier offset that it took out.
    void follow_slowly(const FramePlan& plan, float noise);
    double follow_fast(const FramePlan& plan, float noise);
    void fit_band(const FramePlan& plan);
    /// Fits at most `terms` terms. Returns a probe's mean squared error, scaled to one symbol.
    float fit(const FramePlan& plan, int terms, float noise);
    int terms_worth_their_noise(const cd* whitened, int terms, float noise) const;
    void unwind(const FramePlan& plan, double frequency, cf* symbols) const;
    std::array<float, kMaxTerms> legendre(double t) const;

    /// The shape of the frames that prepare() has served.
    bool d_sounding = false;
    bool d_whole = false;
    int d_rank = 0;
    int d_symbols = 0;
    int d_max_terms = 0;
    std::vector<cf> d_regressors;
    LeastSquares d_fit;

    Pace d_pace = Pace::slow;
    DopplerModel d_doppler;
    ProbeFrequency d_frequency;
    PhaseTracker d_tracker;

    /// For each probe: its length, its mean, theta, the mean less theta, and the model's value.
    std::vector<float> d_lengths;
    std::vector<cf> d_measured;
    std::vector<float> d_phases;
    std::vector<cf> d_unwound;
    std::vector<cf> d_expected;
    std::vector<cf> d_weighted;

    /// c, a term at a time.
    std::vector<cf> d_coefficients;
    int d_terms = 0;
    /// Of the last fit: the squared error that its highest term would remove, and what it returned.
    double d_last_term = 0;
    float d_misfit = 0;
};

} // namespace gr::sbfcast::dsp::single_carrier
