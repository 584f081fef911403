// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/error_analysis.h"

#include "front_end/faults.h"
#include "simd/kernels.h"
#include "simd/least_squares.h"
#include "single_carrier/symbol_sampler.h"

#include <numeric>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Every neighbour this near is a regressor. As many symbols at a segment's ends are left out.
constexpr int kNear = 3;
constexpr int kRows = kSegmentLength - 2 * kNear;
/// So are the strongest few of the lags from kEarliest to kLatest.
constexpr int kFar = 4;
constexpr int kEarliest = -16;
constexpr int kLatest = 64;
/// The regressors, in this order: gain and slope, echoes, powers.
constexpr int kLevels = 2;
constexpr int kEchoes = 2 * kNear + kFar;
constexpr int kPowers = 2;
constexpr int kTerms = kLevels + kEchoes + kPowers;
constexpr double kRidge = 1e-4;

/// The lags at which the residue's autocorrelation shows a narrow spectrum.
constexpr int kColourLags = 8;
/// The preamble's constant envelope meets little of an amplifier's curve. Under Rapp's model the
/// body's error is up to this many times the nonlinear part of the preamble's.
constexpr float kBodyDistortion = 10;

using Symbols = std::array<cf, kPreambleLength>;

/// q_3 and q_5.
std::array<Symbols, kPowers> nonlinear_terms(const cf* known)
{
    std::vector<cf> impulses(2 * (kPreambleLength + kMargin));
    std::vector<cf> waveform(impulses.size());
    for (int t = 0; t < kPreambleLength; t++)
        impulses[kMargin + 2 * t] = 2.f * known[t];
    matched_filter(&impulses[kMargin], 2 * kPreambleLength, &waveform[kMargin]);

    std::array<Symbols, kPowers> terms;
    std::vector<cf> raised = waveform;
    for (Symbols& term : terms) {
        for (size_t n = 0; n < raised.size(); n++)
            raised[n] *= std::norm(waveform[n]);
        matched_filter(&raised[kMargin], 2 * kPreambleLength, impulses.data());
        for (int t = 0; t < kPreambleLength; t++)
            term[t] = impulses[2 * t];
    }
    return terms;
}

/// Mean powers in a symbol of the preamble.
struct Parts {
    float signal = 0, noise = 0, slope = 0, echo = 0, distortion = 0;
    /// The share of `noise` that has a narrow spectrum.
    float narrow = 0;
};

class PreambleModel {
public:
    PreambleModel(const FramePlan& plan, const cf* preamble);
    Parts fit();

private:
    /// The segments' own signal c x, `lag` symbols earlier.
    cf earlier(int t, int lag) const
    {
        return t - lag >= 0 && t - lag < kPreambleLength ? d_signal[t - lag] : 0;
    }
    void choose_far_lags();
    void make_regressors(int first);
    /// The energy that each regressor removes after those before it. Also sets d_residue.
    std::array<double, kTerms> regress(int first);

    const cf* const d_known;
    const std::array<Symbols, kPowers> d_powers;
    /// The first row of each segment that is in use.
    std::vector<int> d_firsts;
    Symbols d_signal, d_error;
    std::vector<int> d_far_lags;
    cf d_regressors[kTerms * kRows];
    cf d_residue[kRows];
    LeastSquares d_fit;
};

PreambleModel::PreambleModel(const FramePlan& plan, const cf* preamble)
    : d_known(plan.known()), d_powers(nonlinear_terms(plan.known()))
{
    for (int s = 0; s < kSegments; s++) {
        const int start = s * kSegmentLength;
        cf gain = 0;
        for (int t = start; t < start + kSegmentLength; t++)
            gain += preamble[t] * std::conj(d_known[t]) / float(kSegmentLength);
        for (int t = start; t < start + kSegmentLength; t++) {
            d_signal[t] = gain * d_known[t];
            d_error[t] = preamble[t] - d_signal[t];
        }
        if (plan.probe(s).length)
            d_firsts.push_back(start + kNear);
    }
    choose_far_lags();
}

void PreambleModel::choose_far_lags()
{
    std::vector<std::pair<float, int>> scores;
    for (int lag = kEarliest; lag <= kLatest; lag++) {
        if (std::abs(lag) <= kNear)
            continue;
        float score = 0;
        for (const int first : d_firsts) {
            cf product = 0;
            float energy = kSilence;
            for (int t = first; t < first + kRows; t++) {
                product += d_error[t] * std::conj(earlier(t, lag));
                energy += std::norm(earlier(t, lag));
            }
            score += std::norm(product) / energy;
        }
        scores.emplace_back(score, lag);
    }
    std::sort(scores.rbegin(), scores.rend());
    for (int k = 0; k < kFar; k++)
        d_far_lags.push_back(scores[k].second);
}

void PreambleModel::make_regressors(int first)
{
    for (int row = 0; row < kRows; row++) {
        const int t = first + row;
        int term = 0;
        d_regressors[term++ * kRows + row] = d_known[t];
        d_regressors[term++ * kRows + row] = d_known[t] * (2.f * row / kRows - 1);
        for (int lag = 1; lag <= kNear; lag++) {
            d_regressors[term++ * kRows + row] = d_known[t - lag];
            d_regressors[term++ * kRows + row] = d_known[t + lag];
        }
        for (const int lag : d_far_lags)
            d_regressors[term++ * kRows + row] = earlier(t, lag);
        for (const Symbols& power : d_powers)
            d_regressors[term++ * kRows + row] = power[t];
    }
}

std::array<double, kTerms> PreambleModel::regress(int first)
{
    cd solution[kTerms] = {};
    for (int i = 0; i < kTerms; i++)
        for (int row = 0; row < kRows; row++)
            solution[i] += cd(std::conj(d_regressors[i * kRows + row]) * d_error[first + row]);
    static const std::vector<float> weights(kRows, 1);
    d_fit.factor(d_regressors, weights.data(), kTerms, kRows, kRidge);
    d_fit.whiten(solution, kTerms);
    std::array<double, kTerms> removed;
    for (int i = 0; i < kTerms; i++)
        removed[i] = std::norm(solution[i]);

    d_fit.solve(solution, kTerms);
    std::copy_n(&d_error[first], kRows, d_residue);
    for (int i = 0; i < kTerms; i++)
        for (int row = 0; row < kRows; row++)
            d_residue[row] -= cf(solution[i]) * d_regressors[i * kRows + row];
    return removed;
}

Parts PreambleModel::fit()
{
    Parts parts;
    const int segments = d_firsts.size();
    if (!segments)
        return parts;
    cf colour[kColourLags + 1] = {};
    for (const int first : d_firsts) {
        // Echoes and powers overlap, so each is credited only with what it removes when last.
        make_regressors(first);
        auto removed = regress(first);
        parts.slope += removed[1];
        parts.distortion += std::accumulate(removed.end() - kPowers, removed.end(), 0.0);
        std::rotate(d_regressors + kLevels * kRows, d_regressors + (kLevels + kEchoes) * kRows,
                    std::end(d_regressors));
        removed = regress(first);
        parts.echo += std::accumulate(removed.end() - kEchoes, removed.end(), 0.0);

        parts.signal += std::norm(d_signal[first]) / segments;
        for (int lag = 0; lag <= kColourLags; lag++)
            for (int row = lag; row < kRows; row++)
                colour[lag] += d_residue[row] * std::conj(d_residue[row - lag]);
    }
    const float residue = colour[0].real() + kSilence;
    parts.noise = residue / (segments * (kRows - kTerms));
    const auto power = [&](float removed, int terms) {
        return beyond_chance(removed, terms * segments, parts.noise) / (segments * kRows);
    };
    parts.slope = power(parts.slope, 1);
    parts.echo = power(parts.echo, kEchoes);
    parts.distortion = power(parts.distortion, kPowers);

    // A tone with the share r of the power has the autocorrelation r at every lag.
    float coloured = 0;
    for (int lag = 1; lag <= kColourLags; lag++)
        coloured += std::norm(colour[lag] / residue);
    parts.narrow =
        std::sqrt(beyond_chance(coloured, kColourLags, 1.f / (segments * kRows)) / kColourLags);
    return parts;
}

/// A pair of pilots meets one gain, so the two agree in any fading, unless they have slipped.
Slip pilots_slip(const FramePlan& plan, const cf* symbols, float coherence)
{
    std::vector<PilotPair> pairs;
    for (int j = kSegments; j < plan.size(); j++) {
        const int t = plan.probe(j).start;
        pairs.push_back({symbols[t] * std::conj(plan.known()[t]),
                         symbols[t + 1] * std::conj(plan.known()[t + 1])});
    }
    return find_slip(pairs, coherence);
}

} // namespace

void analyse_error(const FramePlan& plan, const cf* expected, const cf* preamble, const cf* symbols,
                   bool was_louder, Evidence& evidence)
{
    const Parts parts = PreambleModel(plan, preamble).fit();
    const float coherence = parts.signal / (parts.signal + parts.noise + parts.echo + kSilence);
    Slip slip = pilots_slip(plan, symbols, coherence);
    // The front end has taken a large rise of the power out already.
    slip.is_louder |= slip.share > 0 && was_louder;
    note_slip(slip, evidence);

    // The error that both pilots of a pair share is the model's.
    float error = kSilence;
    float shared = 0;
    int pairs = 0;
    for (int j = kSegments; j < plan.size(); j++) {
        if (!plan.probe(j).length)
            continue;
        const int t = plan.probe(j).start;
        const cf first = symbols[t] * std::conj(plan.known()[t]) - expected[j];
        const cf second = symbols[t + 1] * std::conj(plan.known()[t + 1]) - expected[j];
        error += (std::norm(first) + std::norm(second)) / 2;
        shared += (first * std::conj(second)).real();
        pairs++;
    }
    if (!pairs || !parts.noise)
        return;

    Faults faults;
    faults.error = error / pairs;
    faults.noise = parts.noise;
    faults.narrow = parts.narrow;
    faults.echo = parts.echo;
    faults.distortion = kBodyDistortion * parts.distortion;
    // An amplifier's gain differs from beam to beam, which both pilots of a pair share too.
    faults.fading = std::max(shared / pairs - faults.distortion, 0.f) + parts.slope;
    share_out(faults, evidence);
}

} // namespace gr::sbfcast::dsp::single_carrier
