// SPDX-License-Identifier: GPL-3.0-or-later
// The estimates from a frame's probes, and the equaliser, each against theory.
#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/equaliser.h"
#include "single_carrier/estimators/frame_fit.h"
#include "single_carrier_air.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Each probe's mean as it would be measured: g a exp(i phase) plus noise / length.
std::vector<cf> probe_means(const TestFrame& frame, const std::vector<double>& phases, float noise,
                            Random& random)
{
    std::vector<cf> means;
    for (int j = 0; j < frame.plan.size(); j++)
        means.push_back(frame.expected[j] * cf(std::polar(1.0, phases[j])) +
                        random.complex_normal(noise / frame.plan.probe(j).length));
    return means;
}

// The bound is noise / (8 pi^2 sum of L_j (t_j - mean t)^2), for a channel of unit gain.
TEST(ProbeFrequency, ReachesTheCramerRaoBound)
{
    constexpr float kNoise = 1;
    constexpr double kRange = 1e-3;
    Random random(1);
    const TestFrame frame(1, kFullPeriods, random);
    const FramePlan& plan = frame.plan;
    std::vector<cf> beams;
    double first_moment = 0;
    double second_moment = 0;
    for (int j = 0; j < plan.size(); j++) {
        beams.push_back(*plan.beam(j));
        first_moment += plan.probe(j).length * plan.probe(j).centre();
        second_moment += plan.probe(j).length * std::pow(plan.probe(j).centre(), 2);
    }
    const double spread = second_moment - first_moment * first_moment / plan.known_symbols();

    ProbeFrequency estimator;
    Mean error;
    for (int trial = 0; trial < 400; trial++) {
        const double offset = random.uniform(-kRange, kRange);
        std::vector<double> phases;
        for (int j = 0; j < plan.size(); j++)
            phases.push_back(2 * kPi * offset * plan.probe(j).centre());
        const auto means = probe_means(frame, phases, kNoise, random);
        error.add(
            std::pow(estimator.estimate(plan, means.data(), beams.data(), kRange) - offset, 2));
    }
    // The parabola through the grid adds an error of its own.
    EXPECT_NEAR(error.value() / (kNoise / (8 * kPi * kPi * spread)), 1.15, 0.35);
}

// A walk with steps of variance q, seen through noise of variance r, has a smoother whose error
// variance is q r / sqrt(q^2 + 4 q r).
TEST(PhaseTracker, ReachesTheSmoothersSteadyStateWithOrWithoutKnowingTheLinewidth)
{
    constexpr float kNoise = 0.1f;
    constexpr int kSettling = 60;
    Random random(2);
    const TestFrame frame(1, kFullPeriods, random);
    const FramePlan& plan = frame.plan;
    PhaseTracker tracker;
    for (float linewidth : {1e-6f, 8e-6f, 3e-5f}) {
        Mean told;
        Mean untold;
        for (int trial = 0; trial < 200; trial++) {
            std::vector<double> phases = {0};
            for (int j = 1; j < plan.size(); j++) {
                const double time = plan.probe(j).centre() - plan.probe(j - 1).centre();
                phases.push_back(phases.back() +
                                 std::sqrt(2 * kPi * linewidth * time) * random.normal());
            }
            const auto means = probe_means(frame, phases, kNoise, random);
            std::vector<float> found(plan.size());
            const auto score = [&](Mean& error) {
                for (int j = kSettling; j < plan.size() - kSettling; j++)
                    error.add(std::pow(found[j] - phases[j], 2));
            };
            tracker.track(plan, means.data(), frame.expected.data(), kNoise, linewidth,
                          found.data());
            score(told);
            tracker.track(plan, means.data(), frame.expected.data(), kNoise, found.data());
            score(untold);
        }
        const double q = 2 * kPi * linewidth * kPeriodLength;
        const double r = kNoise / (2 * plan.probe(kSegments).length);
        const double theory = q * r / std::sqrt(q * q + 4 * q * r);
        EXPECT_NEAR(told.value() / theory, 1, 0.08) << linewidth;
        EXPECT_NEAR(untold.value() / theory, 1.08, 0.16) << linewidth;
    }
}

/// The squared error of g at time t, with its common phase left free: that belongs to theta.
double shape_error(const ChannelEstimator& estimator, double t, const std::vector<cf>& truth)
{
    cf g[kMaxRank];
    estimator.channel(t, g);
    cd inner = 0;
    double energy = 0;
    for (size_t k = 0; k < truth.size(); k++) {
        inner += cd(g[k]) * std::conj(cd(truth[k]));
        energy += std::norm(cd(g[k])) + std::norm(cd(truth[k]));
    }
    return energy - 2 * std::abs(inner);
}

// Each of g's r entries has the bound noise / (known symbols). The free phase takes half of one.
TEST(ChannelEstimator, AStillChannelReachesTheCramerRaoBoundAndTheNoiseIsUnbiased)
{
    Random random(3);
    ChannelEstimator estimator;
    for (int rank : {4, 8})
        for (float noise : {1.f, 0.01f}) {
            const TestFrame frame(rank, kFullPeriods, random);
            Mean error;
            Mean measured_noise;
            for (int trial = 0; trial < 100; trial++) {
                auto symbols = with_noise(frame.symbols, noise, random);
                estimator.estimate(frame.plan, symbols.data(), noise, 1e-3);
                error.add(shape_error(estimator, symbols.size() / 2.0, frame.g));
                const FrameFit fit = assess_fit(frame.plan, estimator.expected(),
                                                estimator.unknowns(), symbols.data());
                measured_noise.add(fit.noise);
                ASSERT_TRUE(fit.confirmed);
            }
            const double bound = (rank - 0.5) * noise / frame.plan.known_symbols();
            EXPECT_NEAR(error.value() / bound, 1.05, 0.2) << rank << " at " << noise;
            EXPECT_NEAR(measured_noise.value() / noise, 1, 0.02) << rank << " at " << noise;
        }
}

// Least squares leaves one symbol's noise, spread over the known symbols, for each unknown.
TEST(ChannelEstimator, AFadingChannelGetsMoreTermsAndCostsOnlyTheirNoise)
{
    constexpr int kRank = 4;
    constexpr float kNoise = 0.01f;
    Random random(4);
    ChannelEstimator estimator;
    Mean error;
    Mean unknowns;
    for (int trial = 0; trial < 50; trial++) {
        // The two frames share their probes, so a blend of them is g moving along a line.
        const TestFrame from(kRank, kFullPeriods, random);
        const TestFrame towards(kRank, kFullPeriods, random);
        const FramePlan& plan = from.plan;
        const auto part = [&](double t) { return float(0.3 * t / plan.symbols()); };
        auto symbols = with_noise(from.symbols, kNoise, random);
        for (int t = 0; t < plan.symbols(); t++)
            symbols[t] += part(t) * towards.symbols[t];
        estimator.estimate(plan, symbols.data(), kNoise, 1e-3);
        ASSERT_GT(estimator.unknowns(), kRank);
        unknowns.add(estimator.unknowns());

        double sum = 0;
        for (int j = 0; j < plan.size(); j++) {
            const Probe& probe = plan.probe(j);
            auto g = from.g;
            for (int k = 0; k < kRank; k++)
                g[k] += part(probe.centre()) * towards.g[k];
            sum += probe.length * shape_error(estimator, probe.centre(), g);
        }
        error.add(sum);
    }
    EXPECT_LT(unknowns.value(), 2.5 * kRank);
    EXPECT_NEAR(error.value() / (unknowns.value() * kNoise), 1.1, 0.3);
}

TEST(FrameFit, NoiseIsNotConfirmedAndLostSamplesEndBadly)
{
    Random random(5);
    const TestFrame frame(2, kFullPeriods, random);
    ChannelEstimator estimator;
    const auto fit_of = [&](std::vector<cf> symbols) {
        estimator.estimate(frame.plan, symbols.data(), 0.5f, 1e-3);
        return assess_fit(frame.plan, estimator.expected(), estimator.unknowns(), symbols.data());
    };
    for (int trial = 0; trial < 30; trial++) {
        EXPECT_FALSE(fit_of(random.complex_normals(frame.symbols.size(), 0.5f)).confirmed);
        auto symbols = with_noise(frame.symbols, 0.5f, random);
        EXPECT_TRUE(fit_of(symbols).ends_well);
        std::rotate(symbols.end() - 2000, symbols.end() - 1990, symbols.end());
        EXPECT_FALSE(fit_of(symbols).ends_well);
    }
}

/// The frame with an echo one symbol late, and the margins that the equaliser reads.
std::vector<cf> with_echo(const TestFrame& frame, cf echo, float noise, Random& random)
{
    auto received = random.complex_normals(frame.symbols.size() + 2 * Equaliser::kReach, noise);
    for (size_t t = 0; t < frame.symbols.size(); t++) {
        received[Equaliser::kReach + t] += frame.symbols[t];
        received[Equaliser::kReach + t + 1] += echo * frame.symbols[t];
    }
    return received;
}

// The best linear filter for the channel 1 + e z^-1 leaves the mean over frequency of
// N / (|H|^2 + N), which is N / sqrt((1 + |e|^2 + N)^2 - 4 |e|^2).
TEST(Equaliser, ReachesTheWienerFiltersError)
{
    constexpr float kNoise = 0.01f;
    Random random(6);
    const TestFrame frame(1, kFullPeriods, random);
    Equaliser equaliser;
    for (cf echo : {cf(0.1f, 0), cf(0, 0.3f), cf(-0.3f, 0.3f)}) {
        auto received = with_echo(frame, echo, kNoise, random);
        cf* symbols = &received[Equaliser::kReach];
        ASSERT_TRUE(equaliser.apply(frame.plan, frame.expected.data(), symbols));
        Mean error;
        for (size_t t = 0; t < frame.symbols.size(); t++)
            error.add(std::norm(symbols[t] - frame.symbols[t]));
        const double wiener =
            kNoise / std::sqrt(std::pow(1 + std::norm(echo) + kNoise, 2) - 4 * std::norm(echo));
        EXPECT_NEAR(error.value() / wiener, 1.03, 0.06) << echo;
    }
}

TEST(Equaliser, LeavesAFlatChannelAlone)
{
    Random random(7);
    const TestFrame frame(3, kMinPeriods, random);
    Equaliser equaliser;
    for (int trial = 0; trial < 1000; trial++) {
        auto received = with_echo(frame, 0, trial % 2 ? 1 : 0.001f, random);
        ASSERT_FALSE(
            equaliser.apply(frame.plan, frame.expected.data(), &received[Equaliser::kReach]));
    }
}

} // namespace
} // namespace gr::sbfcast::dsp::single_carrier
