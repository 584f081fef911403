// SPDX-License-Identifier: GPL-3.0-or-later
// Following a channel that fades within a single-carrier frame, against theory.
#include "beam/constellation.h"
#include "beam/soft_symbols.h"
#include "beam/weights.h"
#include "single_carrier/estimators/channel_estimator.h"
#include "single_carrier/estimators/data_aid.h"
#include "single_carrier_air.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

constexpr double kDoppler = 2e-4;
constexpr double kPilotShare = double(kPeriodLength - kPeriodData) / kPeriodLength;

/// A test frame whose g has a flat spectrum from `low` to `high`, and a mean power of 1.
struct FadingFrame : TestFrame {
    FadingFrame(int rank, int periods, double low, double high, Random& random)
        : TestFrame(rank, periods, random)
    {
        // Straight lines between knots this near stray by less than -70 dB.
        constexpr int kRays = 24;
        constexpr int kKnots = 32;
        const int count = plan.symbols();
        truth.resize(rank * count);
        symbols.assign(count, 0);
        for (int k = 0; k < rank; k++) {
            std::vector<cf> knots(count / kKnots + 2);
            for (int ray = 0; ray < kRays; ray++) {
                const double shift = low + (high - low) * (ray + random.uniform(0, 1)) / kRays;
                const cd turn = phasor(shift * kKnots);
                cd value = random.complex_normal(1.f / (kRays * rank));
                for (cf& knot : knots) {
                    knot += cf(value);
                    value *= turn;
                }
            }
            for (int t = 0; t < count; t++) {
                const cf* knot = &knots[t / kKnots];
                truth[t * rank + k] = knot[0] + float(t % kKnots) / kKnots * (knot[1] - knot[0]);
                symbols[t] += truth[t * rank + k] * beams[k * count + t];
            }
        }
    }

    /// Fits `model` to these symbols, and takes the band's centre out of them and of the truth.
    double fit(DopplerModel& model, std::vector<cf>& received, float noise)
    {
        const double centre = model.choose_band(plan, means_of(received).data(), noise);
        for (int t = 0; centre && t < plan.symbols(); t++) {
            const cf turn(phasor(-centre * t));
            received[t] *= turn;
            for (int k = 0; k < plan.rank(); k++)
                truth[t * plan.rank() + k] *= turn;
        }
        model.fit(plan, means_of(received).data());
        return centre;
    }

    std::vector<cf> means_of(const std::vector<cf>& received) const
    {
        std::vector<cf> means(plan.size());
        for (int j = 0; j < plan.size(); j++) {
            const Probe& probe = plan.probe(j);
            for (int t = probe.start; t < probe.start + probe.length; t++)
                means[j] += received[t] * std::conj(plan.known()[t]) / float(probe.length);
        }
        return means;
    }

    /// The mean of |g - estimate|^2, away from the frame's ends.
    double error(const DopplerModel& model) const
    {
        Mean mean;
        cf estimate[kMaxRank];
        for (int t = plan.symbols() / 5; t < plan.symbols() * 5 / 6; t += 100) {
            model.channel(t, estimate);
            double sum = 0;
            for (int k = 0; k < plan.rank(); k++)
                sum += std::norm(estimate[k] - truth[t * plan.rank() + k]);
            mean.add(sum);
        }
        return mean.value();
    }

    /// g, a symbol at a time.
    std::vector<cf> truth;
};

/// The Wiener smoother's error for a flat spectrum of unit power. Its r entries fill the share
/// 2 fd r of the symbols' dimensions, and are seen through the share `known` of the symbols. The
/// two ends of a frame add about one dimension each.
double wiener_error(int rank, int periods, double noise, double known)
{
    const double width = 2 * kDoppler + 2.0 / (periods * kPeriodLength);
    const double unshrunk = width * rank * noise / known;
    return unshrunk / (1 + unshrunk);
}

TEST(DopplerModel, ReachesTheWienerSmoothersErrorAndStatesIt)
{
    Random random(1);
    DopplerModel model;
    for (const auto& [rank, noise, periods] :
         {std::tuple(1, 0.1f, kFullPeriods), std::tuple(4, 0.01f, kFullPeriods),
          std::tuple(8, 1.f, kFullPeriods), std::tuple(2, 0.1f, kMaxPeriods)}) {
        Mean error;
        Mean stated;
        for (int trial = 0; trial < 12000 / (rank * periods) + 4; trial++) {
            FadingFrame frame(rank, periods, -kDoppler, kDoppler, random);
            auto received = with_noise(frame.symbols, noise, random);
            frame.fit(model, received, noise);
            error.add(frame.error(model));
            stated.add(rank * noise * model.variance(frame.plan.symbols() / 2.0));
        }
        EXPECT_NEAR(error.value() / wiener_error(rank, periods, noise, kPilotShare), 1, 0.2)
            << rank;
        // The stated error takes the chosen band for the true one.
        EXPECT_NEAR(error.value() / stated.value(), 1.1, 0.2) << rank;
    }
}

// A band of the width B has B T degrees of freedom in T symbols, and a few more at its edges.
TEST(DopplerModel, FindsABandToOneSideAndIsNoWiderThanItNeedBe)
{
    constexpr int kRank = 4;
    constexpr float kNoise = 0.1f;
    Random random(2);
    DopplerModel model;
    for (const double width : {0.0, 1e-4, 4e-4}) {
        FadingFrame frame(kRank, kFullPeriods, 0, width, random);
        auto received = with_noise(frame.symbols, kNoise, random);
        EXPECT_NEAR(frame.fit(model, received, kNoise), width / 2, 0.7 / frame.plan.symbols());
        const double freedom = width * frame.plan.symbols();
        EXPECT_NEAR(double(model.unknowns()) / kRank, freedom + 2.5, 2.25) << width;
    }
}

/// What an unknown QPSK symbol tells of its gain c, as a share of what a known one does: the mean
/// square of the score y E[conj x] - c. Under Alamouti one part in four of a change of c is along
/// it, and three turn it. |c|^2 is Gamma(2), for a Gaussian g.
double share_of_information(double noise, Random& random)
{
    Mean information;
    for (int trial = 0; trial < 40000; trial++) {
        const double c = std::sqrt(std::norm(random.complex_normal(0.5f)) / noise +
                                   std::norm(random.complex_normal(0.5f)) / noise);
        const cd y = c * cd(M_SQRT1_2, M_SQRT1_2) + cd(random.complex_normal());
        const cd mean(std::tanh(M_SQRT2 * c * y.real()), std::tanh(M_SQRT2 * c * y.imag()));
        const cd score = y * std::conj(mean) * M_SQRT1_2 - c;
        information.add(2 * (std::pow(score.real(), 2) + 3 * std::pow(score.imag(), 2)) / 4);
    }
    return information.value();
}

// The Cramer-Rao bound is the Wiener error, with each data symbol counted as that share of a pilot.
TEST(DataAid, ComesNearTheBoundForUnknownData)
{
    Random random(3);
    DopplerModel model;
    for (const auto& [rank, noise] : {std::pair(8, 1.f), std::pair(8, 0.2f), std::pair(16, 1.f)}) {
        Mean before;
        Mean after;
        for (int trial = 0; trial < 6; trial++) {
            FadingFrame frame(rank, kFullPeriods, -kDoppler, kDoppler, random);
            auto received = with_noise(frame.symbols, noise, random);
            frame.fit(model, received, noise);
            before.add(frame.error(model));
            std::vector<cf> draws;
            aid_with_data(frame.plan, frame.header, received.data(), {}, noise, model, draws);
            after.add(frame.error(model));
        }
        const double known = kPilotShare + (1 - kPilotShare) * share_of_information(noise, random);
        const double bound = wiener_error(rank, kFullPeriods, noise, known);
        EXPECT_GT(after.value(), 0.9 * bound) << rank;
        EXPECT_LT(after.value(), 2 * bound) << rank;
        EXPECT_LT(after.value(), before.value() / 3) << rank;
    }
}

TEST(DataAid, LeavesOutBursts)
{
    constexpr float kNoise = 0.3f;
    Random random(4);
    DopplerModel model;
    FadingFrame frame(8, kFullPeriods, -kDoppler, kDoppler, random);
    auto received = with_noise(frame.symbols, kNoise, random);
    frame.fit(model, received, kNoise);
    const double before = frame.error(model);
    const Span burst{9001, 9301};
    for (int t = burst.start; t < burst.end; t++)
        received[t] = random.complex_normal(1000);
    std::vector<cf> draws;
    aid_with_data(frame.plan, frame.header, received.data(), {burst}, kNoise, model, draws);
    EXPECT_LT(frame.error(model), 0.5 * before);
}

TEST(ChannelEstimator, IsOutrunByFadingAndNeverByNoise)
{
    Random random(5);
    ChannelEstimator estimator;
    const auto is_outrun = [&](const TestFrame& frame, float noise) {
        auto symbols = with_noise(frame.symbols, noise, random);
        estimator.estimate(frame.plan, symbols.data(), noise, 1e-3);
        return estimator.is_outrun(frame.plan, noise);
    };
    for (const int rank : {1, 4, 16, 32}) {
        const TestFrame still(rank, kFullPeriods, random);
        for (int trial = 0; trial < 40; trial++)
            ASSERT_FALSE(is_outrun(still, trial % 2 ? 1 : 0.001f)) << rank;
        // At 0 dB, where the codes give out, fading over many entries is hardest to tell from
        // noise.
        for (int trial = 0; trial < 8; trial++)
            EXPECT_TRUE(is_outrun(FadingFrame(rank, kFullPeriods, -kDoppler, kDoppler, random), 1))
                << rank;
        for (const double doppler : {5e-5, kDoppler})
            EXPECT_TRUE(is_outrun(FadingFrame(rank, kFullPeriods, -doppler, doppler, random), 0.1f))
                << rank << " at " << doppler;
    }
}

// For any true posterior, E[x conj(mean)] = E[|mean|^2], and the powers average to that of x.
TEST(SoftSymbols, AreThePosteriorsMoments)
{
    constexpr int kCount = 20001;
    Random random(6);
    for (const int width : {1, 2, 4, 6}) {
        const float snr = (1 << width) / 4.f;
        std::vector<cf> sent(kCount);
        map_bits(random.below(2, kCount * width).data(), even_modulation(width), kCount,
                 sent.data());
        const auto received = with_noise(sent, 1 / snr, random);
        const std::vector<float> gains(kCount, 2);
        std::vector<cf> means(kCount);
        std::vector<float> powers(kCount);
        soft_symbols(received.data(), gains.data(), snr / 2, even_modulation(width), kCount,
                     means.data(), powers.data());
        Mean error;
        Mean stated;
        for (int i = 0; i < kCount; i++) {
            error.add(std::norm(sent[i] - means[i]));
            stated.add(powers[i] - std::norm(means[i]));
        }
        EXPECT_NEAR(error.value() / stated.value(), 1, 0.03) << width;
        // The best linear estimate leaves this much.
        EXPECT_LT(error.value(), 1 / (1 + snr)) << width;
    }
}

TEST(Combine, FollowsAChannelThatMovesAlongALine)
{
    constexpr int kCount = 250;
    Random random(7);
    for (const int scheme : {kElliptic, kOpenLoop}) {
        Law law;
        law.scheme = scheme;
        law.rank = 3;
        const auto g = random.complex_normals(law.rank);
        const auto slope = random.complex_normals(law.rank, 1e-5f);
        const auto sent = random.complex_normals(kCount);
        std::vector<cf> beams(law.rank * kCount);
        spread(law, 5, 100, sent.data(), kCount, beams.data(), kCount);
        std::vector<cf> received(kCount);
        for (int t = 0; t < kCount; t++) {
            const float when = law.alamouti() ? (t | 1) - 0.5f : t;
            for (int k = 0; k < law.rank; k++)
                received[t] += (g[k] + when * slope[k]) * beams[k * kCount + t];
        }
        std::vector<cf> symbols(kCount);
        std::vector<float> gains(kCount);
        combine(law, g.data(), 5, 100, received.data(), kCount, symbols.data(), gains.data(),
                slope.data());
        for (int t = 0; t < kCount; t++)
            ASSERT_LT(gains[t] * std::norm(symbols[t] - sent[t]), 1e-9) << t;
    }
}

} // namespace
} // namespace gr::sbfcast::dsp::single_carrier
