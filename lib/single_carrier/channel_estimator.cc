// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/channel_estimator.h"

#include "simd/kernels.h"
#include "single_carrier/symbol_sampler.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

static cf dot(const cf* a, const cf* b, int count)
{
    cf sum;
    volk_32fc_x2_dot_prod_32fc(&sum, a, b, count);
    return sum;
}

std::array<float, ChannelEstimator::kMaxTerms> ChannelEstimator::basis(double t) const
{
    const float x = 2 * t / d_symbols - 1;
    return {1, x, 1.5f * x * x - 0.5f, (2.5f * x * x - 1.5f) * x};
}

/// The normal matrix depends on the plan alone, so frames of one shape share its factor.
void ChannelEstimator::prepare(const FramePlan& plan)
{
    if (plan.sounding() == d_sounding && plan.rank() == d_rank && plan.symbols() == d_symbols)
        return;
    d_sounding = plan.sounding(), d_rank = plan.rank(), d_symbols = plan.symbols();
    const int count = plan.size();
    d_max_terms = d_sounding ? 1 : std::clamp(count / (4 * d_rank), 1, kMaxTerms);
    const int size = d_max_terms * d_rank;
    d_regressors.resize(size * count);
    d_normal.reset(size);
    cf row[kMaxTerms * kMaxRank];
    for (int j = 0; j < count; j++) {
        const auto terms = basis(plan.probe(j).centre());
        for (int i = 0; i < size; i++)
            d_regressors[i * count + j] = row[i] = terms[i / d_rank] * plan.beam(j)[i % d_rank];
        d_normal.add(row, plan.probe(j).length);
    }
    d_normal.factor(1e-3);
    for (auto* values : {&d_measured, &d_unwound, &d_expected, &d_turns, &d_steps})
        values->resize(count);
    d_phases.resize(count);
}

void ChannelEstimator::measure(const FramePlan& plan, const cf* symbols)
{
    for (int j = 0; j < plan.size(); j++) {
        const auto [start, length] = plan.probe(j);
        cf sum = 0;
        for (int t = start; t < start + length; t++)
            sum += symbols[t] * std::conj(plan.known()[t]);
        d_measured[j] = sum / float(length);
    }
    std::fill(d_phases.begin(), d_phases.end(), 0);
}

/// The peak of the periodograms of g's entries, summed.
double ChannelEstimator::find_frequency(const FramePlan& plan, double range)
{
    const int count = plan.size();
    const double step = 0.25 / d_symbols;
    const int steps = std::ceil(range / step) + 1;
    for (int j = 0; j < count; j++) {
        const Probe& probe = plan.probe(j);
        const auto turn = [&](double frequency) {
            return std::polar(1.f, float(2 * kPi * frequency * probe.centre()));
        };
        d_turns[j] = std::conj(d_measured[j]) * float(probe.length) * turn(-steps * step);
        d_steps[j] = turn(step);
    }
    d_powers.assign(2 * steps + 1, 0);
    for (float& power : d_powers) {
        for (int k = 0; k < d_rank; k++)
            power += std::norm(dot(d_turns.data(), &d_regressors[k * count], count));
        volk_32fc_x2_multiply_32fc(d_turns.data(), d_turns.data(), d_steps.data(), count);
    }
    const auto best = std::max_element(d_powers.begin() + 1, d_powers.end() - 1);
    return step * (best - d_powers.begin() - steps + peak_offset(best[-1], best[0], best[1]));
}

float ChannelEstimator::fit(const FramePlan& plan, int terms, float noise)
{
    const int count = plan.size();
    for (int j = 0; j < count; j++) {
        d_unwound[j] = d_measured[j] * std::polar(1.f, -d_phases[j]);
        d_turns[j] = std::conj(d_unwound[j]) * float(plan.probe(j).length);
    }
    cd solution[kMaxTerms * kMaxRank];
    for (int i = 0; i < terms * d_rank; i++)
        solution[i] = std::conj(dot(d_turns.data(), &d_regressors[i * count], count));
    d_normal.forward(solution, terms * d_rank);

    // Akaike's rule: a term must remove twice the error that it would remove from noise.
    double benefit = 0, best = 0;
    d_terms = 1;
    for (int i = d_rank; i < terms * d_rank; i++) {
        benefit += std::norm(solution[i]) - 2 * noise;
        if ((i + 1) % d_rank == 0 && benefit > best)
            best = benefit, d_terms = (i + 1) / d_rank;
    }
    const int size = d_terms * d_rank;
    d_normal.backward(solution, size);
    d_coefficients.assign(solution, solution + size);
    mix(d_coefficients.data(), size, d_regressors.data(), count, count, d_expected.data());

    float error = 0;
    for (int j = 0; j < count; j++)
        error += plan.probe(j).length * std::norm(d_unwound[j] - d_expected[j]);
    return error / count;
}

void ChannelEstimator::unwind(const FramePlan& plan, double frequency, cf* symbols) const
{
    int j = 0;
    const auto turns_at = [&](int t) {
        while (j + 2 < plan.size() && plan.probe(j + 1).centre() < t)
            j++;
        const double from = plan.probe(j).centre(), to = plan.probe(j + 1).centre();
        const double part = std::clamp((t - from) / (to - from), 0.0, 1.0);
        return frequency * t + (d_phases[j] + part * (d_phases[j + 1] - d_phases[j])) / (2 * kPi);
    };
    constexpr int kChunk = 128;
    double start = turns_at(0);
    for (int t = 0; t < d_symbols; t += kChunk) {
        const double end = turns_at(t + kChunk);
        rotate(symbols + t, std::min(kChunk, d_symbols - t), -start, (start - end) / kChunk,
               symbols + t);
        start = end;
    }
}

double ChannelEstimator::estimate(const FramePlan& plan, cf* symbols, float noise, double range)
{
    prepare(plan);
    measure(plan, symbols);
    const double frequency = find_frequency(plan, range);
    for (int j = 0; j < plan.size(); j++)
        d_measured[j] *= std::polar(1.f, float(-2 * kPi * frequency * plan.probe(j).centre()));

    // While g is held still, fading would pass for fast phase noise. So the first pass counts
    // all misfit as noise, and takes only the slow part of the phase.
    const float misfit = std::max(noise, fit(plan, 1, noise));
    d_tracker.track(plan, d_measured.data(), d_expected.data(), misfit,
                    PhaseTracker::kUsualLinewidth, d_phases.data());
    fit(plan, d_max_terms, noise);
    d_tracker.track(plan, d_measured.data(), d_expected.data(), noise, d_phases.data());
    fit(plan, d_max_terms, noise);
    unwind(plan, frequency, symbols);
    return frequency;
}

void ChannelEstimator::refit(const FramePlan& plan, const cf* symbols, float noise)
{
    measure(plan, symbols);
    fit(plan, d_max_terms, noise);
}

void ChannelEstimator::channel(double t, cf* g) const
{
    const auto terms = basis(t);
    std::fill_n(g, d_rank, 0);
    for (int p = 0; p < d_terms; p++)
        for (int k = 0; k < d_rank; k++)
            g[k] += terms[p] * d_coefficients[p * d_rank + k];
}

ChannelEstimator::Fit ChannelEstimator::assess(const FramePlan& plan, const cf* symbols) const
{
    struct Sums {
        float error = 0, power = 1e-20f, energy = 0;
        int count = 0;
    } preamble, body, last;
    for (int j = 0; j < plan.size(); j++) {
        const auto [start, length] = plan.probe(j);
        float error = 0, energy = 0;
        for (int t = start; t < start + length; t++) {
            error += std::norm(symbols[t] - d_expected[j] * plan.known()[t]);
            energy += std::norm(symbols[t]);
        }
        const auto add = [&, length = length](Sums& sums) {
            sums.error += error, sums.energy += energy, sums.count += length;
            sums.power += length * std::norm(d_expected[j]);
        };
        add(j < kSegments ? preamble : body);
        if (j >= std::max(kSegments, plan.size() - 20))
            add(last);
    }
    const int freedom = preamble.count + body.count - d_terms * d_rank;
    // Data in the pilots' place at least doubles their error, from -3 dB up. Over the last 40
    // pilots chance moves it by 16%, and a wrong verdict costs only a second search.
    const bool ends_well =
        last.error < 1.6f * last.count * preamble.error / preamble.count + 0.01f * last.power;
    // By chance the model explains about one symbol's noise for each unknown. A sounding frame
    // at -10 dB explains 200.
    const float explained = (body.energy - body.error) * body.count / body.error;
    return {std::max((preamble.error + body.error) / freedom, 1e-8f),
            std::sqrt(body.error / body.power), ends_well, explained > 2 * d_terms * d_rank + 40};
}

} // namespace gr::sbfcast::dsp::single_carrier
