// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/channel_estimator.h"

#include "simd/kernels.h"
#include "simd/rotate.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// A model gets at most one unknown for this many probes, so that it cannot fit their noise.
constexpr int kProbesPerUnknown = 4;
/// In symbols, as the normal matrix is. It matters only where a frame is cut off before its
/// probes span g.
constexpr double kRidge = 1e-3;
/// Akaike's rule: an unknown must remove twice the error that it would remove from noise.
constexpr double kAkaike = 2;
/// theta is taken out along straight lines of this many symbols, about 2.5 periods.
constexpr int kUnwindChunk = 128;

/// Errors are summed over windows of this many periods, which is half a cycle at a Doppler of 2e-4.
/// A short frame still has a few.
constexpr int kWindowPeriods = 48;
constexpr int kLeastWindows = 4;
/// The faults of a radio may raise a probe's error over the preamble's noise by as much again, and
/// by this share of the signal: -13 dB. More than either is put down to fading.
constexpr float kFaultShare = 0.05f;
/// In the first round phase noise widens the band. In the second it is gone.
constexpr int kFastRounds = 2;
/// Of the probes, as unknowns. Such a fit hides three quarters of any fault in them.
constexpr float kSaturatedShare = 0.75f;

/// The sum of n exponential values of mean 1 passes this less than once in 20,000 times.
double beyond_chance(int n) { return n + 4 * std::sqrt(n) + 5; }

} // namespace

std::array<float, ChannelEstimator::kMaxTerms> ChannelEstimator::legendre(double t) const
{
    const float x = 2 * t / d_symbols - 1;
    return {1, x, (3 * x * x - 1) / 2, (5 * x * x - 3) * x / 2};
}

void ChannelEstimator::prepare(const FramePlan& plan)
{
    // The normal matrix depends on the plan alone, so whole frames of one shape share its factor.
    const bool same_shape =
        plan.sounding() == d_sounding && plan.rank() == d_rank && plan.symbols() == d_symbols;
    if (same_shape && d_whole && plan.is_whole())
        return;
    d_whole = plan.is_whole();
    d_sounding = plan.sounding();
    d_rank = plan.rank();
    d_symbols = plan.symbols();

    const int count = plan.size();
    int used = 0;
    for (int j = 0; j < count; j++)
        used += plan.probe(j).length > 0;
    d_max_terms = d_sounding ? 1 : std::clamp(used / (kProbesPerUnknown * d_rank), 1, kMaxTerms);
    for (auto* values : {&d_measured, &d_unwound, &d_expected, &d_weighted})
        values->resize(count);
    d_phases.resize(count);
    d_lengths.resize(count);

    const int size = d_max_terms * d_rank;
    d_regressors.reserve(size * (kSegments + kMaxPeriods));
    d_regressors.resize(size * count);
    for (int j = 0; j < count; j++) {
        const auto polynomials = legendre(plan.probe(j).centre());
        for (int i = 0; i < size; i++)
            d_regressors[i * count + j] = polynomials[i / d_rank] * plan.beam(j)[i % d_rank];
        d_lengths[j] = plan.probe(j).length;
    }
    d_fit.factor(d_regressors.data(), d_lengths.data(), size, count, kRidge);
}

void ChannelEstimator::measure(const FramePlan& plan, const cf* symbols)
{
    for (int j = 0; j < plan.size(); j++) {
        const Probe& probe = plan.probe(j);
        cf sum = 0;
        for (int t = probe.start; t < probe.start + probe.length; t++)
            sum += symbols[t] * std::conj(plan.known()[t]);
        d_measured[j] = probe.length ? sum / d_lengths[j] : 0;
    }
    std::fill(d_phases.begin(), d_phases.end(), 0);
    d_unwound = d_measured;
}

void ChannelEstimator::shift(const FramePlan& plan, double frequency)
{
    for (int j = 0; j < plan.size(); j++) {
        const cf turn = std::polar(1.f, float(-2 * kPi * frequency * plan.probe(j).centre()));
        d_measured[j] *= turn;
        d_unwound[j] *= turn;
    }
}

void ChannelEstimator::unwind_probes()
{
    for (size_t j = 0; j < d_measured.size(); j++)
        d_unwound[j] = d_measured[j] * std::polar(1.f, -d_phases[j]);
}

int ChannelEstimator::terms_worth_their_noise(const cd* whitened, int terms, float noise) const
{
    int chosen = 1;
    double benefit = 0;
    double best = 0;
    for (int p = 1; p < terms; p++) {
        for (int k = 0; k < d_rank; k++)
            benefit += std::norm(whitened[p * d_rank + k]) - kAkaike * noise;
        if (benefit > best) {
            best = benefit;
            chosen = p + 1;
        }
    }
    return chosen;
}

float ChannelEstimator::fit(const FramePlan& plan, int terms, float noise)
{
    // b_i = sum over j of L_j conj(u_i[j]) y_j, as the conjugate of a plain dot product.
    const int count = plan.size();
    for (int j = 0; j < count; j++)
        d_weighted[j] = std::conj(d_unwound[j]) * d_lengths[j];
    cd solution[kMaxTerms * kMaxRank];
    for (int i = 0; i < terms * d_rank; i++) {
        cf sum;
        volk_32fc_x2_dot_prod_32fc(&sum, d_weighted.data(), &d_regressors[i * count], count);
        solution[i] = std::conj(sum);
    }

    d_fit.whiten(solution, terms * d_rank);
    d_terms = terms_worth_their_noise(solution, terms, noise);
    d_last_term = 0;
    for (int i = (terms - 1) * d_rank; i < terms * d_rank; i++)
        d_last_term += std::norm(solution[i]);
    d_fit.solve(solution, unknowns());
    d_coefficients.assign(solution, solution + unknowns());
    mix(d_coefficients.data(), unknowns(), d_regressors.data(), count, count, d_expected.data());

    float error = 0;
    for (int j = 0; j < count; j++)
        error += d_lengths[j] * std::norm(d_unwound[j] - d_expected[j]);
    d_misfit = error / count;
    return d_misfit;
}

void ChannelEstimator::fit_band(const FramePlan& plan)
{
    d_doppler.fit(plan, d_unwound.data());
    d_doppler.predict(plan, d_expected.data());
}

bool ChannelEstimator::is_outrun(const FramePlan& plan, float noise) const
{
    float power = 0;
    for (const cf& value : d_expected)
        power += std::norm(value) / d_expected.size();
    const float chance =
        std::min(std::max(d_misfit, noise), noise + std::min(noise, kFaultShare * power));
    if (d_max_terms > 2 && d_last_term > chance * beyond_chance(d_rank))
        return true;

    // What the polynomial has missed of each entry of g adds up over a window, and noise does not.
    const int window =
        std::clamp(plan.periods() / kLeastWindows, 1, d_sounding ? plan.periods() : kWindowPeriods);
    double missed = 0;
    int sums = 0;
    for (int first = kSegments; first + window <= plan.size(); first += window) {
        cf errors[kMaxRank] = {};
        float length = kSilence;
        for (int j = first; j < first + window; j++) {
            const cf error = d_lengths[j] * (d_unwound[j] - d_expected[j]);
            for (int k = 0; k < d_rank; k++)
                errors[k] += error * std::conj(plan.beam(j)[k]);
            length += d_lengths[j];
        }
        for (int k = 0; k < d_rank; k++)
            missed += std::norm(errors[k]) / length;
        sums += std::min(d_rank, window);
    }
    // With fewer probes than entries, a window's sums repeat one another.
    return missed * std::min(d_rank, window) / d_rank > chance * beyond_chance(sums);
}

void ChannelEstimator::unwind(const FramePlan& plan, double frequency, cf* symbols) const
{
    // f t + theta(t) in turns, with theta straight between probes. t must not go back.
    int j = 0;
    const auto turns_at = [&](int t) {
        while (j + 2 < plan.size() && plan.probe(j + 1).centre() < t)
            j++;
        const double from = plan.probe(j).centre();
        const double to = plan.probe(j + 1).centre();
        const double part = std::clamp((t - from) / (to - from), 0.0, 1.0);
        const double theta = d_phases[j] + part * (d_phases[j + 1] - d_phases[j]);
        return frequency * t + theta / (2 * kPi);
    };
    double start = turns_at(0);
    for (int t = 0; t < d_symbols; t += kUnwindChunk) {
        const double end = turns_at(t + kUnwindChunk);
        const int count = std::min(kUnwindChunk, d_symbols - t);
        rotate(symbols + t, count, -start, (start - end) / kUnwindChunk, symbols + t);
        start = end;
    }
}

void ChannelEstimator::follow_slowly(const FramePlan& plan, float noise)
{
    // While g is held still, fading would pass for fast phase noise. So the first pass counts
    // all misfit as noise, and takes only the slow part of the phase.
    const float misfit = std::max(noise, fit(plan, 1, noise));
    d_tracker.track(plan, d_measured.data(), d_expected.data(), misfit,
                    PhaseTracker::kUsualLinewidth, d_phases.data());
    unwind_probes();
    fit(plan, d_max_terms, noise);
    d_tracker.track(plan, d_measured.data(), d_expected.data(), noise, d_phases.data());
    unwind_probes();
    fit(plan, d_max_terms, noise);
}

double ChannelEstimator::follow_fast(const FramePlan& plan, float noise)
{
    double frequency = 0;
    for (int round = 0; round < kFastRounds; round++) {
        const double centre = d_doppler.choose_band(plan, d_unwound.data(), noise);
        shift(plan, centre);
        frequency += centre;
        fit_band(plan);
        d_tracker.track(plan, d_measured.data(), d_expected.data(), noise, d_phases.data());
        unwind_probes();
    }
    fit_band(plan);
    return frequency;
}

double ChannelEstimator::estimate(const FramePlan& plan, cf* symbols, float noise, double range,
                                  Pace pace)
{
    d_pace = pace;
    prepare(plan);
    measure(plan, symbols);
    // P_0 = 1, so the first regressors are the beams.
    double frequency = d_frequency.estimate(plan, d_measured.data(), d_regressors.data(), range);
    shift(plan, frequency);
    if (pace == Pace::fast)
        frequency += follow_fast(plan, noise);
    else
        follow_slowly(plan, noise);
    unwind(plan, frequency, symbols);
    return frequency;
}

void ChannelEstimator::refit(const FramePlan& plan, const cf* symbols, float noise)
{
    prepare(plan);
    measure(plan, symbols);
    if (d_pace == Pace::fast)
        fit_band(plan);
    else
        fit(plan, d_max_terms, noise);
}

int ChannelEstimator::unknowns() const
{
    return d_pace == Pace::fast ? d_doppler.unknowns() : d_terms * d_rank;
}

bool ChannelEstimator::is_saturated(const FramePlan& plan) const
{
    return d_pace == Pace::fast && unknowns() > kSaturatedShare * plan.size();
}

float ChannelEstimator::variance(const FramePlan& plan) const
{
    return d_pace == Pace::fast ? d_doppler.variance(d_symbols / 2.0) : 1.f / plan.known_symbols();
}

void ChannelEstimator::channel(double t, cf* g) const
{
    if (d_pace == Pace::fast)
        return d_doppler.channel(t, g);
    const auto polynomials = legendre(t);
    std::fill_n(g, d_rank, 0);
    for (int p = 0; p < d_terms; p++)
        for (int k = 0; k < d_rank; k++)
            g[k] += polynomials[p] * d_coefficients[p * d_rank + k];
}

} // namespace gr::sbfcast::dsp::single_carrier
