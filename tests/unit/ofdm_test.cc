// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM grid, and each of the receiver's stages alone against theory.
#include "ofdm/detector.h"
#include "ofdm/estimators/channel_estimator.h"
#include "ofdm/estimators/noise_map.h"
#include "ofdm/estimators/phase_tracker.h"
#include "ofdm/frame_scanner.h"
#include "ofdm/frame_sender.h"
#include "random.h"

#include <gtest/gtest.h>

#include <set>

namespace gr::sbfcast::dsp::ofdm {
namespace {

constexpr int kSymbols = 256;
constexpr int kSubcarriers = kStandard.subcarriers();

Description full_frame(int rank, int bands)
{
    Description frame;
    frame.header.law.scheme = kElliptic;
    frame.header.law.rank = rank;
    frame.header.law.bands = bands;
    frame.header.length = frame.header.filling(frame.capacity()).length;
    return frame;
}

PilotPlan plan_of(int rank, int bands)
{
    PilotPlan plan;
    plan.set(full_frame(rank, bands));
    return plan;
}

template <class Channel>
std::vector<cf> at_pilots(const PilotPlan& plan, Channel channel)
{
    std::vector<cf> values;
    for (const Pilot& pilot : plan.pilots())
        values.push_back(cf(channel(kStandard.bin(pilot.subcarrier), pilot.symbol, pilot.column)));
    return values;
}

std::vector<cf> noisy(std::vector<cf> values, float noise, Random& random)
{
    random.add_noise(values, noise);
    return values;
}

double squared_error(const cf* estimate, const std::vector<cf>& truth)
{
    Mean error;
    for (size_t i = 0; i < truth.size(); i++)
        error.add(std::norm(estimate[i] - truth[i]));
    return error.value();
}

std::vector<float> equal_weights(const PilotPlan& plan)
{
    return std::vector<float>(plan.size() + kGramOverrun, 1);
}

/// An idle frame of unit power from one antenna, with `lead` zeros on each side.
std::vector<cf> idle_frame(int lead)
{
    const Design design = Design::open_loop(1);
    Header header;
    header.law = design.law;
    FrameSender sender(1, kStandard);
    std::vector<uint8_t> bits;
    const int length = sender.begin_frame(header, bits, design, 0.1f);
    std::vector<cf> samples(length + 2 * lead);
    cf* antenna = samples.data();
    sender.render(length, &antenna, lead);
    for (cf& sample : samples)
        sample *= 10;
    return samples;
}

void offset_carrier(std::vector<cf>& samples, double frequency)
{
    for (size_t n = 0; n < samples.size(); n++)
        samples[n] *= cf(phasor(frequency * n));
}

TEST(OfdmGrid, EveryElementIsUsedOnce)
{
    for (const int fft_size : {128, 256, 512, 1024}) {
        Description frame = full_frame(3, 1);
        frame.numerology.fft_size = fft_size;
        Grid grid;
        grid.set(frame);
        std::vector<int> uses(grid.subcarriers() * grid.symbols());
        for (const int place : grid.places())
            uses[place]++;
        for (const Pilot& pilot : grid.pilots())
            uses[pilot.subcarrier * grid.symbols() + pilot.symbol]++;
        EXPECT_EQ(std::count(uses.begin(), uses.end(), 1), uses.size());
    }
}

TEST(OfdmGrid, TheShortestCodewordMeetsEverySubcarrierAndPeriod)
{
    const PilotPlan plan = plan_of(2, 1);
    const std::vector<int>& places = plan.grid().places();
    constexpr int kShortest = 1280 / 6;
    for (size_t first = 0; first + kShortest <= places.size(); first += kShortest) {
        std::set<int> subcarriers, periods;
        for (int i = 0; i < kShortest; i++) {
            subcarriers.insert(places[first + i] / kSymbols);
            periods.insert(places[first + i] % kSymbols / kStandard.period);
        }
        ASSERT_EQ(subcarriers.size(), kSubcarriers);
        ASSERT_EQ(periods.size(), kSymbols / kStandard.period);
    }
}

TEST(OfdmGrid, EveryBandMeasuresEveryColumnInTheShortestFrame)
{
    for (const int fft_size : {128, 256, 512, 1024})
        for (int rank = 1; rank <= kMaxRank; rank++) {
            Description frame = full_frame(rank, kMostBands);
            frame.numerology.fft_size = fft_size;
            frame.header.length = 0;
            PilotPlan plan;
            plan.set(frame);
            const auto is_empty = [](const PilotPlan::Cell& cell) { return cell.count == 0; };
            EXPECT_TRUE(std::none_of(plan.cells().begin(), plan.cells().end(), is_empty))
                << fft_size << " points, rank " << rank;
        }
}

TEST(OfdmDetector, FindsAPreambleAtMinus5DbThroughDc)
{
    constexpr int kLead = 100 * kBlock;
    Random random(1);
    const std::vector<cf> frame = idle_frame(kLead);
    for (int trial = 0; trial < 50; trial++) {
        const double frequency = random.uniform(-0.03, 0.03);
        std::vector<cf> samples(frame.begin(), frame.begin() + 3 * kLead);
        offset_carrier(samples, frequency);
        random.add_noise(samples, from_db(5));
        for (cf& sample : samples)
            sample += 10;
        Detector detector;
        int found = 0;
        for (int at = kStandard.length(); at < 2 * kLead; at += kBlock) {
            const auto candidate = detector.push(&samples[at]);
            if (!candidate || std::abs(at + kBlock - candidate->age - kLead) > 100)
                continue;
            found++;
            EXPECT_NEAR(std::remainder(candidate->turns - frequency * kStandard.length(), 1), 0,
                        0.06);
        }
        EXPECT_EQ(found, 1);
    }
}

// For K rows of U values at an SNR s, the bound is 6 / (4 pi^2 s U K (K^2 - 1)) turns^2 a symbol^2.
// Products of two noisy rows have (1 + 1 / (2 s)) times that at most.
TEST(OfdmPreambleReader, NearsTheCramerRaoBoundForTheCarrier)
{
    constexpr double kSnr = 2;
    constexpr int kRows = kPreambleSymbols;
    Random random(2);
    std::vector<cf> frame = idle_frame(PreambleReader::kMargin + 30);
    frame.resize(PreambleReader::kSpan);
    PreambleReader reader(0.03);
    Mean error;
    for (int trial = 0; trial < 300; trial++) {
        const double frequency = random.uniform(-0.03, 0.03);
        std::vector<cf> samples = frame;
        offset_carrier(samples, frequency);
        random.add_noise(samples, 16 / (13 * kSnr));
        const double turns = std::remainder(frequency * kStandard.length(), 1);
        const auto found = reader.read(samples.data(), turns + random.uniform(-0.03, 0.03));
        ASSERT_TRUE(found);
        EXPECT_NEAR(found->start, PreambleReader::kMargin + 30, 1);
        error.add(std::pow((found->frequency - frequency) * kStandard.length(), 2));
    }
    const double bound = 6 / (4 * kPi * kPi * kSnr * kSubcarriers * kRows * (kRows * kRows - 1));
    EXPECT_GT(error.value(), 0.8 * bound);
    EXPECT_LT(error.value(), 1.6 * bound);
}

// Least squares with p parameters on n pilots leaves an error of p / n times the noise.
TEST(OfdmChannelEstimator, SpendsOneParameterOnEachFlatCell)
{
    constexpr float kNoise = 0.1f;
    Random random(3);
    const PilotPlan plan = plan_of(4, 13);
    ChannelEstimator estimator;
    Mean error, stated, noise;
    for (int trial = 0; trial < 30; trial++) {
        const std::vector<cf> gains = random.complex_normals(13 * 4);
        std::vector<cf> truth;
        for (const Pilot& pilot : plan.pilots())
            truth.push_back(gains[kStandard.band(pilot.subcarrier, 13) * 4 + pilot.column]);
        const auto measured = noisy(truth, kNoise, random);
        estimator.fit(plan, measured.data(), equal_weights(plan).data(),
                      ChannelEstimator::Model::still);
        error.add(squared_error(estimator.expected(), truth) / kNoise);
        stated.add(estimator.error());
        noise.add(estimator.noise());
    }
    const double theory = 13.0 * 4 / plan.size();
    EXPECT_NEAR(error.value(), theory, 0.2 * theory);
    EXPECT_NEAR(stated.value(), theory, 0.2 * theory);
    EXPECT_NEAR(noise.value(), kNoise, 0.02 * kNoise);
}

// Paths at both ends of the prefix, each with 100 Hz of Doppler at 20 MS/s. A model that missed
// any of that would err by more than its parameters account for.
TEST(OfdmChannelEstimator, FollowsThePrefixAndAWalk)
{
    constexpr float kNoise = 0.03f;
    constexpr double kDoppler = 5e-6 * kStandard.length();
    Random random(4);
    const PilotPlan plan = plan_of(2, 4);
    const auto truth = at_pilots(plan, [&](int bin, int t, int column) {
        return 0.8 * phasor(bin * 7.0 / 256 + kDoppler * t + 0.3 * column) +
               0.6 * phasor(-bin * 7.0 / 256 - kDoppler * t);
    });
    const auto measured = noisy(truth, kNoise, random);
    ChannelEstimator estimator;
    for (const auto model : {ChannelEstimator::Model::still, ChannelEstimator::Model::moving})
        estimator.fit(plan, measured.data(), equal_weights(plan).data(), model);
    const double error = squared_error(estimator.expected(), truth) / kNoise;
    EXPECT_NEAR(error, estimator.error(), 0.2 * error);
    EXPECT_LT(error, 0.125); // half a decibel
}

// Skew costs no terms: the error stays that of one parameter a cell, and one for each delay.
TEST(OfdmChannelEstimator, TakesEachColumnsDelayOut)
{
    constexpr float kNoise = 0.1f;
    constexpr int kRank = 8;
    Random random(7);
    const PilotPlan plan = plan_of(kRank, 1);
    const auto delay = [](int column) { return 10.0 * column / (kRank - 1) - 5; };
    const auto truth = at_pilots(
        plan, [&](int bin, int, int column) { return phasor(-bin * delay(column) / 256); });
    const auto measured = noisy(truth, kNoise, random);
    ColumnDelays delays;
    delays.estimate(plan, measured.data(), equal_weights(plan).data());
    for (int column = 0; column < kRank; column++)
        EXPECT_NEAR(delays.delay(column), delay(column), 0.15);
    ChannelEstimator estimator;
    estimator.fit(plan, measured.data(), equal_weights(plan).data(),
                  ChannelEstimator::Model::still);
    const double theory = kNoise * (plan.cells().size() + kRank) / plan.size();
    EXPECT_LT(squared_error(estimator.expected(), truth), 1.4 * theory);
}

// With steps of variance q and measurements of variance m, a smoother's error is
// q m / sqrt(q^2 + 4 q m). The bound for the drift is that of a slope in bin times symbol.
TEST(OfdmPhaseTracker, ReachesTheSmoothersErrorAndTheBoundForTheClock)
{
    constexpr float kNoise = 0.3f;
    constexpr double kStep = 2 * kPi * 1e-6 * kStandard.length();
    Random random(5);
    const PilotPlan plan = plan_of(1, 1);
    const std::vector<float> weights = equal_weights(plan);
    std::vector<cf> turned(plan.size());
    Mean phase_error, drift_error;
    for (int trial = 0; trial < 60; trial++) {
        const double drift = random.uniform(-100e-6, 100e-6);
        const double frequency = random.uniform(-0.01, 0.01);
        std::vector<double> walk(kSymbols);
        for (int t = 1; t < kSymbols; t++)
            walk[t] = walk[t - 1] + frequency + std::sqrt(kStep) / (2 * kPi) * random.normal();
        const auto truth = at_pilots(plan, [&](int bin, int t, int) {
            return phasor(walk[t] - bin * drift * elapsed(kStandard, t) / 256);
        });
        const auto measured = noisy(truth, kNoise, random);
        PhaseTracker tracker;
        ChannelEstimator estimator;
        tracker.begin(plan, OffsetSearch().find(plan, measured.data(), weights.data()));
        for (int round = 0; round < 3; round++) {
            tracker.undo(plan, measured.data(), turned.data());
            estimator.fit(plan, turned.data(), weights.data(), ChannelEstimator::Model::still);
            if (round)
                tracker.track(plan, turned.data(), estimator);
            else
                tracker.acquire(plan, turned.data(), estimator);
        }
        // What is left of the truth is a constant and a delay, which belong to the channel.
        tracker.undo(plan, truth.data(), turned.data());
        estimator.fit(plan, turned.data(), weights.data(), ChannelEstimator::Model::still);
        phase_error.add(squared_error(estimator.expected(), turned));
        drift_error.add(std::pow(tracker.offsets().drift - drift, 2));
    }
    const double measurement = kNoise / 2 / (plan.size() / kSymbols);
    const double smoothed = kStep * measurement / std::sqrt(kStep * (kStep + 4 * measurement));
    EXPECT_NEAR(phase_error.value(), smoothed, 0.2 * smoothed);
    const double spread =
        std::pow(2 * kPi * kStandard.length() / 256 * kSubcarriers * kSymbols / 12, 2);
    EXPECT_LT(drift_error.value(), 1.8 * kNoise / (2 * plan.size() * spread));
}

TEST(OfdmNoiseMap, WeighsAToneAndABurstByTheirNoiseAndLeavesTheRest)
{
    constexpr int kTone = 50, kBurst = 100;
    Random random(6);
    const PilotPlan plan = plan_of(2, 1);
    const auto errors = at_pilots(plan, [&](int bin, int t, int) {
        return random.complex_normal(bin == kStandard.bin(kTone) || t == kBurst ? 100 : 1);
    });
    NoiseMap map;
    map.begin(plan, errors.data(), std::vector<char>(kSymbols, true));
    map.update(plan, errors.data(), std::vector<cf>(plan.size()).data());
    EXPECT_NEAR(std::log10(map.subcarriers()[kTone]), -2, 0.35);
    EXPECT_NEAR(std::log10(map.symbols()[kBurst]), -2, 0.35);
    EXPECT_GE(std::count(map.subcarriers().begin(), map.subcarriers().end(), 1), kSubcarriers - 4);
    EXPECT_GE(std::count(map.symbols().begin(), map.symbols().end(), 1), kSymbols - 4);
}

// Under the sanitizers, this is what reaches the odd sizes.
TEST(OfdmFrameScanner, ReadsAnySizesInAnyPiecesAndSurvivesACut)
{
    Random random(8);
    const auto between = [&](int low, int high) { return int(random.uniform(low, high + 1)); };
    for (int trial = 0; trial < 12; trial++) {
        Numerology sizes{kSmallestFft << trial % 4};
        sizes.prefix = 2 * between(kRamp / 2, sizes.fft_size / 4 - 1);
        const int rank = between(1, 9);
        const int bands = between(1, kMostBands);
        const Design design(trial % 3 ? "sbf-alamouti-bingham" : "sbf-gaussian", trial, 1,
                            random.complex_normals(bands * rank, 1.f / rank), 1, bands);
        Header header;
        header.law = design.law;
        header.code = kExternal;
        header.length = between(1, 30000);
        const std::vector<uint8_t> sent = random.below(2, header.length);
        std::vector<uint8_t> bits = sent;
        FrameSender sender(1, sizes);
        std::vector<cf> samples(sender.begin_frame(header, bits, design, 0.1f));
        cf* antenna = samples.data();
        sender.render(samples.size(), &antenna, 0);

        for (const int length : {int(samples.size()), between(1, samples.size())}) {
            FrameScanner scanner(0.03);
            for (int done = 0, count; done < length; done += count) {
                count = std::min(between(1, 9000), length - done);
                scanner.push(&samples[done], count);
                ASSERT_FALSE(scanner.next());
            }
            scanner.finish();
            const Frame* frame = scanner.next();
            if (length < int(samples.size()))
                continue;
            ASSERT_TRUE(frame) << "trial " << trial;
            int wrong = 0;
            for (int i = 0; i < header.length; i++)
                wrong += (frame->llrs[i] > 0) != sent[i];
            EXPECT_LE(wrong, header.length / 100) << "trial " << trial;
        }
    }
}

TEST(OfdmFrameScanner, GoesOnAfterAnEnd)
{
    const std::vector<cf> frame = idle_frame(0);
    FrameScanner scanner(0.03);
    for (int run = 0; run < 3; run++) {
        scanner.push(frame.data(), frame.size());
        scanner.finish();
        const Frame* found = scanner.next();
        ASSERT_TRUE(found);
        EXPECT_EQ(found->position, run * frame.size());
        EXPECT_FALSE(scanner.next());
    }
}

} // namespace
} // namespace gr::sbfcast::dsp::ofdm
