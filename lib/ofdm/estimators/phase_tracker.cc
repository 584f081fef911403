// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/phase_tracker.h"

#include "ofdm/kernels.h"

#include <algorithm>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The search cuts the subcarriers into strips of 1/16 of the sample rate. Across one, the paths
/// that the prefix holds turn by under a quarter turn, so its pilots add up without the channel.
constexpr int kStrips = 13;
/// The carrier offset that a preamble may leave, in turns a sample: 5 times its RMS at -5 dB.
constexpr double kMostFrequency = 5e-5;
/// Steps of the search within the width of a peak.
constexpr int kOversampling = 3;

/// The RMS clock offset that we expect. It matters only to a body too short to measure its own.
constexpr double kUsualDrift = 50e-6;

/// The linewidths to choose from, in sample rates. A lab radio's is about 1e-6 or less.
constexpr double kLinewidths[] = {1e-9, 3e-8, 2e-7, 1e-6, 5e-6, 3e-5};

/// The middle of a strip, in sample rates.
constexpr double strip_centre(int strip) { return (strip - kStrips / 2) / 16.0; }

/// A belief about a phase is a von Mises law, written as one complex number: its argument is the
/// likeliest phase, and its magnitude the inverse of the variance. Independent beliefs add.
/// This is the belief one step of a random walk later.
cd after_step(cd belief, double variance)
{
    return belief / (1 + variance * std::sqrt(std::norm(belief)));
}

/// The logarithm of such a law's normalising constant I0(|belief|), to within 0.3.
double log_mass(cd belief)
{
    const double size = std::sqrt(std::norm(belief));
    return size - 0.5 * std::log1p(2 * kPi * size);
}

/// Of the measurements, if the walk's steps have this variance.
double log_likelihood(const std::vector<cd>& measured, double variance)
{
    double sum = 0;
    cd belief = 0;
    for (const cd& value : measured) {
        sum += log_mass(belief + value) - log_mass(belief);
        belief = after_step(belief + value, variance);
    }
    return sum;
}

} // namespace

void PhaseTracker::measure_spectra(const PilotPlan& plan, const cf* measured, const float* weights,
                                   int reach, double step)
{
    const int points = 2 * reach + 1;
    const std::vector<cf> ones(points, 1);
    d_twiddles.resize(plan.grid().symbols() * points);
    for (int t = 0; t < plan.grid().symbols(); t++)
        turn(ones.data(), reach * step * t, -step * t, points, &d_twiddles[t * points]);

    d_spectra.assign(kStrips * points, 0);
    std::vector<cf> sums(points);
    const int width = plan.grid().subcarriers() / kStrips;
    for (const auto [first, count] : plan.cells())
        for (int j = first; j < first + count; j++) {
            const Pilot& pilot = plan.pilots()[j];
            add_scaled(weights[j] * measured[j], &d_twiddles[pilot.symbol * points], points,
                       sums.data());
            const int strip = pilot.subcarrier / width;
            if (j + 1 < first + count && plan.pilots()[j + 1].subcarrier < (strip + 1) * width)
                continue;
            for (int i = 0; i < points; i++)
                d_spectra[strip * points + i] += std::norm(std::exchange(sums[i], 0));
        }
}

void PhaseTracker::search(const PilotPlan& plan, const cf* measured, const float* weights)
{
    // The strip at f turns by frequency - f drift length each symbol: a line through the spectra.
    const int length = plan.numerology().length();
    const double edge = strip_centre(kStrips - 1);
    const double step = 1.0 / (kOversampling * plan.grid().symbols());
    const int frequencies = std::ceil(kMostFrequency * length / step);
    const int tilts = kMostDrift * edge * length / step;
    const int reach = frequencies + tilts + 1;
    measure_spectra(plan, measured, weights, reach, step);

    // The line's offset goes in half steps, and so does its rise from the middle to the edge.
    float best = -1;
    for (int tilt = -2 * tilts; tilt <= 2 * tilts; tilt++)
        for (int offset = -2 * frequencies; offset <= 2 * frequencies; offset++) {
            float power = 0;
            for (int strip = 0; strip < kStrips; strip++) {
                const float at = reach + 0.5f * (offset + tilt * float(strip_centre(strip) / edge));
                const float* near = &d_spectra[strip * (2 * reach + 1) + int(at)];
                power += near[0] + (at - int(at)) * (near[1] - near[0]);
            }
            if (power > best) {
                best = power;
                d_frequency = 0.5 * offset * step;
                d_drift = -0.5 * tilt * step / (edge * length);
            }
        }
    d_walk.assign(plan.grid().symbols(), 0);
    tabulate(plan.numerology());
}

void PhaseTracker::track(const PilotPlan& plan, const cf* turned, const cf* expected,
                         const float* weights, float noise)
{
    // Each symbol's pilots give the belief 2 / noise times the sum of z conj(expected).
    std::vector<cd> matches(d_walk.size());
    d_products.resize(plan.size());
    for (int j = 0; j < plan.size(); j++) {
        d_products[j] = 2 * weights[j] / noise * turned[j] * std::conj(expected[j]);
        matches[plan.pilots()[j].symbol] += d_products[j];
    }
    const std::vector<cf> moved = smooth_walk(matches, plan.numerology().length());
    correct_drift(plan, expected, weights, moved, noise);
    correct_frequency();
    tabulate(plan.numerology());
}

std::vector<cf> PhaseTracker::smooth_walk(const std::vector<cd>& matches, int length)
{
    const int symbols = matches.size();
    std::vector<cd> before(symbols), measured(symbols);
    for (int t = 0; t < symbols; t++) {
        before[t] = phasor(d_walk[t]);
        measured[t] = matches[t] * before[t];
    }
    double variance = 0;
    double best = -HUGE_VAL;
    for (const double linewidth : kLinewidths) {
        const double likelihood = log_likelihood(measured, 2 * kPi * linewidth * length);
        if (likelihood > best) {
            best = likelihood;
            variance = 2 * kPi * linewidth * length;
        }
    }

    // What the symbols before say, what the symbol itself says, and what those after say.
    std::vector<cd> beliefs = measured;
    cd forward = 0;
    cd backward = 0;
    for (int t = 0, back = symbols - 1; t < symbols; t++, back--) {
        beliefs[t] += forward;
        forward = after_step(forward + measured[t], variance);
        beliefs[back] += backward;
        backward = after_step(backward + measured[back], variance);
    }
    std::vector<cf> moved(symbols);
    for (int t = 0; t < symbols; t++) {
        const double turns = std::arg(beliefs[t]) / (2 * kPi);
        d_walk[t] = t ? turns + std::round(d_walk[t - 1] - turns) : turns;
        moved[t] =
            cf(beliefs[t] * std::conj(before[t]) / (std::sqrt(std::norm(beliefs[t])) + 1e-30));
    }
    return moved;
}

void PhaseTracker::correct_drift(const PilotPlan& plan, const cf* expected, const float* weights,
                                 const std::vector<cf>& moved, float noise)
{
    // One Gauss-Newton step on the phase errors, against x = (k - mean k) (t - mean t). The rest of
    // k t belongs to the common phase and to the channel.
    const Numerology& numerology = plan.numerology();
    double total = 1e-30, bins = 0, times = 0;
    for (int j = 0; j < plan.size(); j++) {
        const float power = weights[j] * std::norm(expected[j]);
        total += power;
        bins += power * numerology.bin(plan.pilots()[j].subcarrier);
        times += power * plan.pilots()[j].symbol;
    }
    const float mean_bin = bins / total;
    const float mean_time = times / total;
    double gradient = 0, curvature = 0;
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        const float x = (numerology.bin(pilot.subcarrier) - mean_bin) * (pilot.symbol - mean_time);
        gradient += x * (d_products[j] * std::conj(moved[pilot.symbol])).imag();
        curvature += x * x * weights[j] * std::norm(expected[j]);
    }
    // Radians for each unit of x and of drift.
    const double scale = -2 * kPi * numerology.length() / numerology.fft_size;
    const double prior = 1 / (kUsualDrift * kUsualDrift);
    const double change =
        (scale * gradient - prior * d_drift) / (scale * scale * curvature * 2 / noise + prior);
    d_drift += change;
    for (size_t t = 0; t < d_walk.size(); t++)
        d_walk[t] -= change * scale / (2 * kPi) * mean_bin * (t - mean_time);
}

void PhaseTracker::correct_frequency()
{
    // A random walk's likeliest trend runs from its first value to its last.
    const double trend = (d_walk.back() - d_walk.front()) / (d_walk.size() - 1);
    d_frequency += trend;
    for (size_t t = 0; t < d_walk.size(); t++)
        d_walk[t] -= trend * t;
}

void PhaseTracker::tabulate(const Numerology& numerology)
{
    d_common.resize(d_walk.size());
    d_slopes.resize(d_walk.size());
    for (size_t t = 0; t < d_walk.size(); t++) {
        d_common[t] = -(d_walk[t] + d_frequency * t);
        d_slopes[t] = d_drift * elapsed(numerology, t) / numerology.fft_size;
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
