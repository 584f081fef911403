// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/body_estimator.h"

#include "front_end/gain_steps.h"
#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The rounds have settled once one changes the pilots' squared error by less than this share. The
/// step in psi is exact, so more rounds would only move the variances, and those by as little.
constexpr double kSettled = 0.03;
/// Most bodies settle at once. This bounds the time for one that fits no model.
constexpr int kMostRounds = 8;
/// 0.3 dB.
constexpr float kLeastCountedStep = 0.035f;

} // namespace

void BodyEstimator::pick_pilots(const cf* grid, std::vector<cf>& values) const
{
    const int subcarriers = plan().grid().subcarriers();
    const float scale = 1 / std::sqrt(float(plan().rank()));
    values.resize(plan().size());
    for (int j = 0; j < plan().size(); j++) {
        const Pilot& pilot = plan().pilots()[j];
        values[j] = grid[pilot.symbol * subcarriers + pilot.subcarrier] *
                    std::conj(scale * d_gains[pilot.symbol] * pilot.value);
    }
}

void BodyEstimator::take_pilots(const cf* grid, std::vector<cf>& values)
{
    pick_pilots(grid, d_scratch);
    values.resize(plan().size());
    d_phase.undo(plan(), d_scratch.data(), values.data());
}

void BodyEstimator::take_subcarrier(const cf* grid, int u, cf* values)
{
    const int subcarriers = plan().grid().subcarriers();
    d_scratch.resize(d_gains.size());
    for (size_t t = 0; t < d_gains.size(); t++)
        d_scratch[t] = d_gains[t] * grid[t * subcarriers + u];
    d_phase.undo(plan().numerology().bin(u), d_scratch.data(), values);
}

void BodyEstimator::begin(const PilotPlan& plan, const Windows& windows, const cf* grid)
{
    d_plan = &plan;
    const int symbols = plan.grid().symbols();
    std::vector<char> heard(symbols);
    d_whole.resize(symbols);
    for (int t = 0; t < symbols; t++) {
        heard[t] = windows.heard(t);
        d_whole[t] = windows.kept[t] == 1;
    }
    d_gains.assign(symbols, 1);
    pick_pilots(grid, d_measured);
    d_turned.resize(plan.size());
    d_noise_map.begin(plan, d_measured.data(), heard);
    d_phase.begin(plan, d_search.find(plan, d_measured.data(), d_noise_map.pilots(),
                                      windows.frequency_doubt));
}

void BodyEstimator::fit(Model model)
{
    d_phase.undo(plan(), d_measured.data(), d_turned.data());
    d_channel.fit(plan(), d_turned.data(), d_noise_map.pilots(), model, d_phase.unknowns());
}

void BodyEstimator::smooth()
{
    d_phase.undo(plan(), d_measured.data(), d_turned.data());
    d_channel.smooth(plan(), d_turned.data());
}

void BodyEstimator::measure_noise()
{
    d_noise_map.update(plan(), d_turned.data(), d_channel.expected(), d_channel.error());
    double errors = 0, energy = 0, noises = 0, total = kSilence;
    int pilots = 0;
    for (int j = 0; j < plan().size(); j++) {
        const float weight = d_noise_map.pilots()[j];
        if (!(weight > 0))
            continue;
        pilots++;
        errors += weight * std::norm(error(j));
        // In the power, only bursts and tones make a pilot count for less, and not its own size.
        const float expected_noise = d_noise_map.expected_noise(plan().pilots()[j].subcarrier);
        energy += weight * expected_noise * std::norm(d_turned[j]);
        noises += expected_noise;
        total += weight * expected_noise;
    }
    const double freedom = std::max(pilots - d_channel.error() * plan().size(), 1.f);
    d_noise = std::max(errors / freedom, ChannelEstimator::kLeastNoise * energy / total);
    d_power = (energy - noises * d_noise) / total;
}

void BodyEstimator::converge(Model model)
{
    for (int round = 1;; round++) {
        const double gain = d_phase.track(plan(), d_turned.data(), d_channel) / plan().size();
        const float before = d_noise;
        smooth();
        measure_noise();
        // A still fit is only there to settle psi.
        const double change = model == Model::still ? 0 : std::log(d_noise / before);
        if (!(std::max(gain, std::abs(change)) > kSettled) || round == kMostRounds)
            return;
        fit(model);
    }
}

bool BodyEstimator::estimate()
{
    // The channel is held still at first, or it would spend its terms on the phase noise.
    fit(Model::still);
    if (!std::isnormal(d_channel.noise()))
        return false;
    d_phase.acquire(plan(), d_turned.data(), d_channel);
    smooth();
    converge(Model::still);
    fit(final_model());
    converge(final_model());
    return std::isnormal(d_noise);
}

void BodyEstimator::revise(const cf* grid)
{
    pick_pilots(grid, d_measured);
    fit(final_model());
    converge(final_model());
}

int BodyEstimator::level_steps()
{
    const int symbols = d_gains.size();
    const auto measure = [&](GainSteps& series) {
        std::vector<float> products(symbols), powers(symbols, kSilence);
        for (int j = 0; j < plan().size(); j++) {
            const Pilot& pilot = plan().pilots()[j];
            const cf expected = d_channel.expected()[j];
            const float weight = d_noise_map.subcarriers()[pilot.subcarrier];
            products[pilot.symbol] += weight * (d_turned[j] * std::conj(expected)).real();
            powers[pilot.symbol] += weight * std::norm(expected);
        }
        for (int t = 0; t < symbols; t++)
            series.add(products[t] / powers[t], d_whole[t] ? powers[t] : 0);
    };
    const auto undo = [&](const std::vector<GainStep>& steps) {
        std::vector<float> gains(symbols, 1);
        for (const GainStep& step : steps)
            for (int t = step.place; t < symbols; t++)
                gains[t] /= step.size;
        for (int t = 0; t < symbols; t++)
            d_gains[t] *= gains[t];
        for (int j = 0; j < plan().size(); j++)
            d_measured[j] *= gains[plan().pilots()[j].symbol];
        smooth();
    };
    const std::vector<GainStep> steps = undo_gain_steps(measure, undo);
    if (!steps.empty()) {
        // A fresh list of terms, without those that followed the steps.
        fit(Model::still);
        measure_noise();
        fit(final_model());
        converge(final_model());
    }
    int count = 0, last = -symbols;
    for (const GainStep& step : steps) {
        // One that only made up for a wrong size elsewhere has shrunk again.
        if (std::abs(step.size - 1) < kLeastCountedStep)
            continue;
        // A step within a symbol shows on both sides of it.
        count += step.place - last > 2;
        last = step.place;
    }
    return count;
}

} // namespace gr::sbfcast::dsp::ofdm
