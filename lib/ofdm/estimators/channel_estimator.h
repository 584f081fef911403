// SPDX-License-Identifier: GPL-3.0-or-later
// g = h F over a body, by weighted least squares. In each cell of the plan, the pilots are
//
//     z(u, t) = sqrt(r) g_k(u, t) + noise,   sqrt(r) g_k(u, t) = sum over terms of c P_m(u) Q_d(t)
//
// All cells share the list of terms (m, d). It starts with a constant, and grows beside each term
// that the cells together show to be more than noise, so it follows the delay spread and the
// Doppler that are really there. Each term is then shrunk by its own Wiener gain. Each column's
// mean delay is taken out first, and put back after.
#pragma once

#include "ofdm/estimators/column_delays.h"

namespace gr::sbfcast::dsp::ofdm {

class ChannelEstimator {
public:
    /// Single precision cannot show noise much further below the signal than this, which is 50 dB.
    static constexpr double kLeastNoise = 1e-5;

    enum class Model {
        /// Constant in time, and with only the terms that the known paths need, so that it cannot
        /// take phase noise for the channel. It starts a body's list of terms afresh.
        still,
        /// Goes on from the last list.
        moving,
        /// Constant in time, with no term dropped or shrunk, so that estimates can be averaged.
        unbiased,
    };

    /// `weights` is for each pilot the usual noise over its own, as NoiseMap gives it. `spent` is
    /// the number of complex unknowns that other estimators have fitted to the same pilots.
    void fit(const PilotPlan& plan, const cf* measured, const float* weights, Model model,
             float spent = 0);

    /// Fits other values with the terms, weights and Wiener gains of the last fit. expected() is
    /// then a linear function H of those values, and H is symmetric under the weights.
    void smooth(const PilotPlan& plan, const cf* values);

    const float* weights() const { return d_weights.data(); }
    /// The fit at each pilot.
    const cf* expected() const { return d_expected.data(); }
    /// On one element of weight 1.
    float noise() const { return d_noise; }
    /// The fit's mean squared error at a pilot, over the noise.
    float error() const { return d_error; }

    /// How many of the plan's polynomials along the body are in use.
    int degrees_along() const;
    /// Writes g on subcarrier u: for each of those polynomials, r coefficients.
    void response(const PilotPlan& plan, int u, cf* coefficients) const;

private:
    struct Term {
        int across;
        int along;
        /// Over all cells: how many could measure it, the squared error that it removed there,
        /// and what it would have removed with |c| = 1.
        int cells = 0;
        double energy = 0;
        double reach = 0;

        bool is_constant() const { return across + along == 0; }
    };

    /// Factors each cell's normal equations, and measures the terms and the noise.
    void measure(const PilotPlan& plan);
    /// Makes d_aligned the last two rows.
    void load_values();
    /// By how many standard deviations a term's energy exceeds that of noise.
    double evidence(const Term& term) const;
    /// The mean of |c|^2.
    double variance(const Term& term) const;
    /// Those that are more than noise, strongest first.
    std::vector<Term> useful_terms() const;
    /// Adds the untried neighbours of real terms, and drops idle ones. False if none is untried.
    bool grow(const PilotPlan& plan);
    /// From the projections to c and d_expected.
    void solve(const PilotPlan& plan);

    ColumnDelays d_delays;
    /// The pilots without those delays.
    std::vector<cf> d_aligned;
    std::vector<float> d_weights;
    double d_total_weight = 0;
    Model d_model = Model::still;
    std::vector<Term> d_terms;
    std::array<std::array<bool, PilotPlan::kAlong>, PilotPlan::kAcross> d_tried;
    /// A row for each term, then the measurements' real and imaginary parts.
    std::vector<float> d_rows;
    size_t d_stride = 0;
    /// For each cell, the Cholesky factor of those rows' Gram matrix, and then c.
    std::vector<float> d_factors;
    std::vector<cf> d_coefficients, d_expected;
    float d_noise = 0;
    float d_spent = 0;
    float d_error = 0;
};

} // namespace gr::sbfcast::dsp::ofdm
