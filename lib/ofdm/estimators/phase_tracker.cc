// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/phase_tracker.h"

#include "ofdm/analyser.h"
#include "ofdm/estimators/random_walk.h"
#include "ofdm/kernels.h"

#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The RMS clock offset that we expect. It matters only to a body too short to measure its own.
constexpr double kUsualDrift = 50e-6;
/// acquire() allows for this linewidth, in sample rates, which is ten times a lab radio's.
constexpr double kWideLinewidth = 5e-6;

/// Conjugate gradients end when what is left to gain seems under this, in nats.
constexpr double kNegligibleGain = 0.2;
/// That takes one or two steps where pilots are plenty. Otherwise it can take about one for each
/// place that pilots have in a period.
constexpr int kMostIterations = 24;
/// Levenberg's damping, as a share of the curvature. A phase that all symbols share belongs to the
/// channel, and without this nothing would hold it.
constexpr double kDamping = 1e-4;

double dot(const std::vector<double>& a, const std::vector<double>& b)
{
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// Solves A x = b by preconditioned conjugate gradients, for a symmetric and positive A.
template <class Multiply, class Precondition>
std::vector<double> solve(std::vector<double> residual, Multiply multiply,
                          Precondition precondition)
{
    std::vector<double> x(residual.size()), direction(residual.size());
    double last = 1;
    for (int iteration = 0; iteration < kMostIterations; iteration++) {
        const std::vector<double> guess = precondition(residual);
        const double size = dot(residual, guess);
        if (!(size / 2 > kNegligibleGain))
            break;
        for (size_t i = 0; i < x.size(); i++)
            direction[i] = guess[i] + size / last * direction[i];
        last = size;
        const std::vector<double> response = multiply(direction);
        const double length = size / dot(direction, response);
        if (!(length > 0 && std::isfinite(length)))
            break;
        for (size_t i = 0; i < x.size(); i++) {
            x[i] += length * direction[i];
            residual[i] -= length * response[i];
        }
    }
    return x;
}

} // namespace

void PhaseTracker::begin(const PilotPlan& plan, Offsets offsets)
{
    const Numerology& numerology = plan.numerology();
    const int symbols = plan.grid().symbols();
    d_state.clear();
    for (int t = 0; t < symbols; t++)
        d_state.push_back(2 * kPi * offsets.frequency * t);
    d_state.push_back(offsets.drift);
    d_first_drift = offsets.drift;
    d_step_variance = d_unknowns = 0;
    const float scale = -2 * kPi * numerology.length() / numerology.fft_size;
    d_levers.clear();
    for (const Pilot& pilot : plan.pilots())
        d_levers.push_back(scale * numerology.bin(pilot.subcarrier) * (pilot.symbol - symbols / 2));
    tabulate(numerology);
}

void PhaseTracker::acquire(const PilotPlan& plan, const cf* turned, const ChannelEstimator& channel)
{
    std::vector<cd> matches(plan.grid().symbols());
    for (int j = 0; j < plan.size(); j++)
        matches[plan.pilots()[j].symbol] += 2 * channel.weights()[j] / channel.noise() * turned[j] *
                                            std::conj(channel.expected()[j]);
    const auto walk = follow_walk(matches, 2 * kPi * kWideLinewidth * plan.numerology().length());
    for (size_t t = 0; t < walk.size(); t++)
        d_state[t] += walk[t];
    tabulate(plan.numerology());
}

template <class Value>
PhaseTracker::Vector PhaseTracker::gather(const PilotPlan& plan, Value value) const
{
    Vector sums(d_state.size());
    double levered = 0;
    for (int j = 0; j < plan.size(); j++) {
        const float term = value(j);
        sums[plan.pilots()[j].symbol] += term;
        levered += d_levers[j] * term;
    }
    sums.back() = levered;
    return sums;
}

PhaseTracker::Vector PhaseTracker::curvature_along(const PilotPlan& plan, const Vector& direction,
                                                   ChannelEstimator& channel)
{
    // A small turn v changes a pilot by i v g, and only what the channel cannot follow counts.
    d_changes.resize(plan.size());
    for (int j = 0; j < plan.size(); j++)
        d_changes[j] = d_expected[j] *
                       float(direction[plan.pilots()[j].symbol] + d_levers[j] * direction.back());
    channel.smooth(plan, d_changes.data());
    const float scale = 2 / channel.noise();
    return gather(plan, [&](int j) {
        const cf left = d_changes[j] - channel.expected()[j];
        return scale * channel.weights()[j] * (left * std::conj(d_expected[j])).real();
    });
}

double PhaseTracker::track(const PilotPlan& plan, const cf* turned, ChannelEstimator& channel)
{
    d_expected.assign(channel.expected(), channel.expected() + plan.size());
    const float scale = 2 / channel.noise();
    const float* weights = channel.weights();
    Vector gradient = gather(plan, [&](int j) {
        return scale * weights[j] * (turned[j] * std::conj(d_expected[j])).imag();
    });

    // Roughly, the channel takes in the same share of any change. That gives each unknown a
    // precision of its own, from which come the walk's linewidth and the preconditioner.
    const float left = scale * std::max(1 - channel.error(), 0.1f);
    constexpr double kDriftPrior = 1 / (kUsualDrift * kUsualDrift);
    double drift_precision = kDriftPrior;
    Vector precisions = gather(plan, [&](int j) {
        const float precision = left * weights[j] * std::norm(d_expected[j]);
        drift_precision += d_levers[j] * d_levers[j] * precision;
        return precision;
    });
    const int symbols = plan.grid().symbols();
    precisions.resize(symbols);
    const RandomWalk walk(d_state.data(), gradient.data(), precisions, plan.numerology().length());
    d_step_variance = walk.step_variance();
    d_unknowns = walk.unknowns() / 2;

    const auto add_prior = [&](double sign, const Vector& x, Vector& sums) {
        walk.add_prior(sign, x.data(), sums.data());
        sums.back() += sign * kDriftPrior * x.back();
    };
    const auto multiply = [&](const Vector& direction) {
        Vector response = curvature_along(plan, direction, channel);
        add_prior(1, direction, response);
        for (int t = 0; t < symbols; t++)
            response[t] += kDamping * precisions[t] * direction[t];
        return response;
    };
    const auto precondition = [&](Vector residual) {
        walk.smooth(residual.data());
        residual.back() /= drift_precision;
        return residual;
    };
    add_prior(-1, d_state, gradient);
    const Vector step = solve(gradient, multiply, precondition);
    for (size_t i = 0; i < step.size(); i++)
        d_state[i] += step[i];
    tabulate(plan.numerology());
    return dot(gradient, step) / 2;
}

Offsets PhaseTracker::offsets() const
{
    // A random walk's likeliest trend runs from its first value to its last.
    const int steps = d_state.size() - 2;
    return {(d_state[steps] - d_state[0]) / (2 * kPi * steps), d_state.back()};
}

void PhaseTracker::tabulate(const Numerology& numerology)
{
    const int symbols = d_state.size() - 1;
    const double middle = elapsed(numerology, symbols / 2);
    d_common.resize(symbols);
    d_slopes.resize(symbols);
    for (int t = 0; t < symbols; t++) {
        d_common[t] = -d_state[t] / (2 * kPi);
        const double late =
            d_first_drift * middle + d_state.back() * (elapsed(numerology, t) - middle);
        d_slopes[t] = late / numerology.fft_size;
    }
}

void PhaseTracker::undo(const PilotPlan& plan, const cf* measured, cf* turned)
{
    d_turns.resize(plan.size());
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        d_turns[j] = d_common[pilot.symbol] +
                     plan.numerology().bin(pilot.subcarrier) * d_slopes[pilot.symbol];
    }
    turn(measured, d_turns.data(), plan.size(), turned);
}

void PhaseTracker::undo(int bin, const cf* received, cf* turned)
{
    const int symbols = d_common.size();
    d_turns.resize(symbols);
    for (int t = 0; t < symbols; t++)
        d_turns[t] = d_common[t] + bin * d_slopes[t];
    turn(received, d_turns.data(), symbols, turned);
}

} // namespace gr::sbfcast::dsp::ofdm
