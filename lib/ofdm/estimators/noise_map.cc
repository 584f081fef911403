// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/noise_map.h"

#include "front_end/span.h"
#include "ofdm/kernels.h"
#include "simd/kernels.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// Neighbours to each side that are also judged together, which shows a weak but wide disturbance.
constexpr int kNeighbours = 2;
/// A tone at first makes its pilots' symbols look bad too, and a burst their subcarriers. Each
/// round of judging one and then the other divides that by the pilots in a line.
constexpr int kRounds = 3;

/// The share of the noise that follows the power counts from this many standard deviations, and
/// is at most this much, so that no notch seems free of noise.
constexpr float kSignificantShare = 3;
constexpr float kMostShare = 0.9f;
constexpr int kScoringSteps = 3;

/// The squared errors of the pilots on one subcarrier or in one symbol.
struct Tally {
    float sum = 0;
    int count = 0;

    float mean() const { return sum / std::max(count, 1); }

    /// The mean of n exponential values passes this multiple of its expectation once in 1e4.
    bool stands_out(float usual) const
    {
        return sum > usual * (count + 3.7f * std::sqrt(float(count)) + 4.5f);
    }
};

/// Writes a weight for each line, and returns whether any is under 1. The usual error is
/// `allowance` times the median.
bool weigh(const std::vector<Tally>& lines, float* weights, float allowance = 1)
{
    const int count = lines.size();
    std::vector<float> means;
    for (const Tally& line : lines)
        if (line.count)
            means.push_back(line.mean());
    const float usual = means.empty() ? 0 : allowance * median(means);
    std::vector<char> alone(count);
    for (int i = 0; i < count; i++)
        alone[i] = lines[i].stands_out(usual);
    bool any = false;
    for (int i = 0; i < count; i++) {
        // Lines that stand out by themselves stay out of the pool, and so spare their neighbours.
        Tally pool = lines[i];
        for (int j = std::max(i - kNeighbours, 0); j <= std::min(i + kNeighbours, count - 1); j++)
            if (j != i && !alone[i] && !alone[j]) {
                pool.sum += lines[j].sum;
                pool.count += lines[j].count;
            }
        const bool bad = usual > 0 && pool.stands_out(usual);
        weights[i] = bad ? usual / pool.mean() : 1;
        any |= bad;
    }
    return any;
}

} // namespace

void NoiseMap::begin(const PilotPlan& plan, const cf* measured, const std::vector<char>& heard)
{
    d_heard = heard;
    d_subcarriers.assign(plan.grid().subcarriers(), 1);
    d_expected_noises = d_subcarriers;
    d_symbols.assign(plan.grid().symbols(), 0);
    d_errors.resize(plan.size());
    for (int j = 0; j < plan.size(); j++)
        d_errors[j] = std::norm(measured[j]);
    weigh_symbols(plan);
    weigh_pilots(plan);
}

void NoiseMap::update(const PilotPlan& plan, const cf* measured, const cf* expected, float fitted)
{
    for (int j = 0; j < plan.size(); j++)
        d_errors[j] = std::norm(measured[j] - expected[j]);
    follow_power(plan, expected);
    for (int round = 0; round < kRounds; round++) {
        const bool tones = weigh_subcarriers(plan, fitted);
        weigh_symbols(plan);
        // Without a tone, another round would find the same symbols.
        if (!tones)
            break;
    }
    weigh_pilots(plan);
}

void NoiseMap::follow_power(const PilotPlan& plan, const cf* expected)
{
    // Each subcarrier's power, and its errors without what the last weights put down to tones.
    const int subcarriers = d_subcarriers.size();
    std::vector<float> own(subcarriers), errors(subcarriers), excess(subcarriers);
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        own[pilot.subcarrier] += std::norm(expected[j]);
        errors[pilot.subcarrier] += d_symbols[pilot.symbol] * d_errors[j];
    }
    const float total = std::accumulate(own.begin(), own.end(), kSilence);
    for (int u = 0; u < subcarriers; u++) {
        d_subcarriers[u] *= d_expected_noises[u];
        errors[u] *= d_subcarriers[u];
        // What leaks in comes mostly from the neighbours.
        const float near = own[std::max(u - 1, 0)] + own[u] + own[std::min(u + 1, subcarriers - 1)];
        excess[u] = near / 3 * subcarriers / total - 1;
    }

    // Fisher's scoring, for errors that are exponential with the mean c (1 + share x excess).
    float share = 0;
    for (int step = 0; step < kScoringSteps; step++) {
        float level = kSilence, slopes = 0, squares = 0, products = 0;
        for (int u = 0; u < subcarriers; u++) {
            const float inverse = 1 / (1 + share * excess[u]), slope = excess[u] * inverse;
            level += errors[u] * inverse;
            slopes += slope;
            squares += slope * slope;
            products += slope * errors[u] * inverse;
        }
        const float information = squares - slopes * slopes / subcarriers + kSilence;
        const float change = (products * subcarriers / level - slopes) / information;
        const float deviations = change * std::sqrt(information * plan.size() / subcarriers);
        if (!step && !(deviations > kSignificantShare))
            break;
        share = std::clamp(share + change, 0.f, kMostShare);
    }
    for (int u = 0; u < subcarriers; u++) {
        d_expected_noises[u] = 1 + share * excess[u];
        d_subcarriers[u] /= d_expected_noises[u];
    }
}

void NoiseMap::weigh_symbols(const PilotPlan& plan)
{
    std::vector<Tally> lines(d_heard.size());
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        if (!d_heard[pilot.symbol])
            continue;
        lines[pilot.symbol].sum += d_subcarriers[pilot.subcarrier] * d_errors[j];
        lines[pilot.symbol].count++;
    }
    weigh(lines, d_symbols.data());
    for (size_t t = 0; t < d_heard.size(); t++)
        d_symbols[t] *= d_heard[t];
}

bool NoiseMap::weigh_subcarriers(const PilotPlan& plan, float fitted)
{
    std::vector<Tally> lines(d_subcarriers.size());
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        lines[pilot.subcarrier].sum += d_symbols[pilot.symbol] * d_errors[j];
        lines[pilot.subcarrier].count += d_heard[pilot.symbol];
    }
    for (size_t u = 0; u < lines.size(); u++)
        lines[u].sum /= d_expected_noises[u];
    // A fit takes in nearly all the noise of some subcarriers and little of others', so the median
    // falls faster than the mean. Unless that is allowed for, the others seem to hold tones.
    const float left = std::max(1 - fitted, 0.1f);
    const bool any = weigh(lines, d_subcarriers.data(), 1 / (left * left * left));
    for (size_t u = 0; u < lines.size(); u++)
        d_subcarriers[u] /= d_expected_noises[u];
    return any;
}

void NoiseMap::weigh_pilots(const PilotPlan& plan)
{
    d_pilots.resize(plan.size() + kGramOverrun);
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        d_pilots[j] = d_subcarriers[pilot.subcarrier] * d_symbols[pilot.symbol];
    }
}

} // namespace gr::sbfcast::dsp::ofdm
