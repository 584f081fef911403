// SPDX-License-Identifier: GPL-3.0-or-later
// Everything that a body's pilots show. The pilot of column k on subcarrier u of symbol t is
//
//     z = level(t) exp(i psi(u, t)) sqrt(r) g_k(u, t) + noise(u, t)
//
// ChannelEstimator has the model of g, PhaseTracker that of psi, and NoiseMap that of the noise.
// The level is constant but for the steps of an AGC. Each model measures its own variances, so the
// three are fitted in rounds, until a round no longer makes the pilots likelier.
#pragma once

#include "ofdm/analyser.h"
#include "ofdm/estimators/noise_map.h"
#include "ofdm/estimators/phase_tracker.h"

namespace gr::sbfcast::dsp::ofdm {

class BodyEstimator {
public:
    /// Starts a body from its grid, and finds its offsets roughly. `plan` must outlast the body.
    void begin(const PilotPlan& plan, const Windows& windows, const cf* grid);

    /// Fits all the models. False if the pilots hold nothing that can be measured.
    bool estimate();
    /// Finds the steps of gain that the front end left, takes them out, and counts them.
    int level_steps();
    /// Fits the models again, after a small change to the grid.
    void revise(const cf* grid);

    /// A grid's elements at the pilots, without the pilots' own phases, the level and psi.
    void take_pilots(const cf* grid, std::vector<cf>& values);
    /// A grid's elements on one subcarrier, without the level and psi.
    void take_subcarrier(const cf* grid, int u, cf* values);
    /// What the models leave of pilot j.
    cf error(int j) const { return d_turned[j] - d_channel.expected()[j]; }
    /// On one element of weight 1; and the pilots' mean power, less the noise.
    float noise() const { return d_noise; }
    float power() const { return d_power; }

    const PilotPlan& plan() const { return *d_plan; }
    const ChannelEstimator& channel() const { return d_channel; }
    const PhaseTracker& phase() const { return d_phase; }
    const NoiseMap& noise_map() const { return d_noise_map; }

private:
    using Model = ChannelEstimator::Model;

    void pick_pilots(const cf* grid, std::vector<cf>& values) const;
    /// Chooses g's terms, and fits them to the pilots as psi now leaves them.
    void fit(Model model);
    /// Fits the same terms again, after psi has moved.
    void smooth();
    /// Sets the noise map, the noise and the power from what the fit leaves.
    void measure_noise();
    /// Goes on from a fit of `model` until the rounds settle.
    void converge(Model model);
    /// A sounding's estimates are averaged later, and it is too short for g to move.
    Model final_model() const { return plan().grid().sounding() ? Model::unbiased : Model::moving; }

    const PilotPlan* d_plan = nullptr;
    OffsetSearch d_search;
    PhaseTracker d_phase;
    ChannelEstimator d_channel;
    NoiseMap d_noise_map;

    float d_noise = 0, d_power = 0;
    /// For each symbol: whether it is free of bursts, and 1 / level.
    std::vector<char> d_whole;
    std::vector<float> d_gains;
    /// For each pilot, less its own phase and the level: as received, and without psi.
    std::vector<cf> d_measured, d_turned;
    std::vector<cf> d_scratch;
};

} // namespace gr::sbfcast::dsp::ofdm
