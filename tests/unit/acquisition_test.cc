// SPDX-License-Identifier: GPL-3.0-or-later
// The detector, the preamble's frequency estimate and the timing estimate, each against theory.
#include "single_carrier/estimators/frequency_estimator.h"
#include "single_carrier/estimators/timing_estimator.h"
#include "single_carrier/header_reader.h"
#include "single_carrier_air.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// The chance that noise scores over `threshold`: 16 terms of 32 Beta(1, 31), by convolution.
double false_alarm_probability(double threshold)
{
    constexpr double kStep = 0.05;
    const auto term_exceeds = [](double x) {
        return std::pow(1 - std::clamp(x / kSyncLength, 0.0, 1.0), kSyncLength - 1);
    };
    const int bins = std::lround(threshold / kStep);
    std::vector<double> term(bins);
    for (int i = 0; i < bins; i++)
        term[i] = term_exceeds((i - 0.5) * kStep) - term_exceeds((i + 0.5) * kStep);
    std::vector<double> sum = term;
    for (int s = 1; s < kSegments; s++)
        for (int i = bins - 1; i >= 0; i--)
            sum[i] = std::inner_product(sum.begin(), sum.begin() + i + 1, term.rend() - i - 1, 0.0);
    return 1 - std::accumulate(sum.begin(), sum.end(), 0.0);
}

/// Candidates for each position, in `scans` scans of noise.
double false_alarm_rate(float threshold, float level, int scans)
{
    Random random(1);
    Detector detector(0, threshold);
    const auto noise = random.complex_normals(
        scans * Detector::kMaxPositions + Detector::kSpan + 2 * kLead, level);
    std::vector<Candidate> found;
    for (int i = 0; i < scans; i++)
        detector.scan(&noise[kLead + i * Detector::kMaxPositions], 0, Detector::kMaxPositions,
                      found);
    return double(found.size()) / (scans * Detector::kMaxPositions);
}

// Only peaks count, and now and then two neighbours pass together. So the rate is a little under
// the probability.
TEST(Detector, FalseAlarmsFollowTheBetaLawAtAnyLevel)
{
    for (float threshold : {26, 30})
        for (float level : {1e-10f, 1e8f}) {
            const double ratio =
                false_alarm_rate(threshold, level, 100) / false_alarm_probability(threshold);
            EXPECT_GT(ratio, 0.7) << threshold << " at " << level;
            EXPECT_LT(ratio, 1.1) << threshold << " at " << level;
        }
}

TEST(Detector, TheThresholdPassesAboutOnePositionInAMillion)
{
    EXPECT_NEAR(std::log10(false_alarm_probability(Detector::kThreshold)), -6, 0.3);
    EXPECT_LT(false_alarm_rate(Detector::kThreshold, 1, 1000), 3e-6);
}

// The score's mean is about 16 (1 + 31 SNR / (1 + SNR)): 84 at -8 dB, less 1.5 dB at most for the
// grids in time and frequency. At -20 dB it is 21, five deviations under the threshold.
TEST(Detector, FindsEveryPreambleAtMinus8DecibelsAndNoneAtMinus20)
{
    constexpr int kTrials = 100;
    constexpr double kMaxOffset = 0.03;
    Random random(2);
    Detector detector(kMaxOffset);
    const auto hits_at = [&](double snr_db) {
        int hits = 0;
        for (int trial = 0; trial < kTrials; trial++) {
            const TestFrame frame(3, kMinPeriods, random);
            const double delay = random.uniform(-1, 1);
            const double offset = random.uniform(-kMaxOffset, kMaxOffset);
            const auto samples =
                with_noise(on_air(frame.symbols, {delay, 0}, offset), 2 / from_db(snr_db), random);
            std::vector<Candidate> found;
            detector.scan(&samples[kLead - 32], -32, 64, found);
            hits += std::any_of(found.begin(), found.end(), [&](const Candidate& candidate) {
                return std::abs(candidate.position / 2.0 + candidate.timing - delay) < 0.3 &&
                       std::abs(candidate.frequency - offset) < kFrequencyStep;
            });
        }
        return hits;
    };
    EXPECT_EQ(hits_at(-8), kTrials);
    EXPECT_EQ(hits_at(-20), 0);
}

TEST(PreambleFrequency, ReachesTheCramerRaoBound)
{
    constexpr double kRange = 0.5 / kSegmentLength;
    Random random(3);
    for (double snr_db : {-5, 10}) {
        Mean error;
        for (int trial = 0; trial < 400; trial++) {
            const double offset = random.uniform(-kRange, kRange) / 2;
            auto tones = random.complex_normals(kPreambleLength, 1 / from_db(snr_db));
            for (int s = 0; s < kSegments; s++) {
                const double phase = random.uniform(0, 1);
                for (int i = 0; i < kSegmentLength; i++)
                    tones[s * kSegmentLength + i] += cf(phasor(phase + offset * i));
            }
            error.add(
                std::pow(preamble_frequency(tones.data(), 0, kSegmentLength, kRange) - offset, 2));
        }
        // 400 trials measure a variance to 7%.
        EXPECT_NEAR(error.value() / preamble_frequency_variance(from_db(snr_db)), 1.03, 0.22)
            << snr_db;
    }
}

TEST(HeaderReader, MeasuresTheNoiseAndItsDoubtsCoverItsErrors)
{
    constexpr float kNoise = 3;
    Random random(4);
    Detector detector(0.03);
    HeaderReader reader;
    Mean noise;
    Mean timing_over_doubt;
    int lost = 0;
    for (int trial = 0; trial < 100; trial++) {
        const TestFrame frame(3, kMinPeriods, random);
        const double delay = random.uniform(-1, 1);
        const double offset = random.uniform(-0.03, 0.03);
        const auto samples =
            with_noise(on_air(frame.symbols, {delay, 0}, offset), 2 * kNoise, random);
        std::vector<Candidate> found;
        detector.scan(&samples[kLead - 4], kLead - 4, 8, found);
        ASSERT_EQ(found.size(), 1u);
        const auto read = reader.read(&samples[found[0].position], found[0]);
        lost += !read;
        if (!read)
            continue;
        EXPECT_EQ(read->header.pack(), frame.header.pack());
        EXPECT_LT(std::abs(read->frequency - offset), read->frequency_range);
        noise.add(read->noise / (read->scale * read->scale));
        const double error = (read->position - kLead) / 2.0 + read->timing - delay;
        timing_over_doubt.add(error * error / read->timing_variance);
    }
    // This is Eb/N0 = 2.5 dB less the estimate's loss, where 144 bits fail a few times in 1000.
    EXPECT_LE(lost, 2);
    EXPECT_NEAR(noise.value() / kNoise, 1, 0.03);
    EXPECT_LT(timing_over_doubt.value(), 1);
}

// With the data known, the bound on the timing in mid-frame is 1 / (8 pi^2 xi T SNR), where xi is
// the pulse's mean square bandwidth. A square-law estimate sees only the pulse's roll-off, so in
// noise its variance is (1 + 1 / SNR) / (pi^2 beta T SNR) (Oerder and Meyr): 2 (1 + 1 / SNR) times
// as much. The slope of a line through T such symbols has 12 / T^2 of that variance.
TEST(Timing, ErrorsAreThoseOfASquareLawEstimate)
{
    constexpr int kTrials = 60;
    Random random(5);
    const TestFrame frame(2, kFullPeriods, random);
    const int symbols = frame.symbols.size();
    const double xi = 1.0 / 12 + kRollOff * kRollOff * (0.25 - 2 / (kPi * kPi));
    TimingEstimator estimator;
    for (double snr : {1.0, 4.0}) {
        Mean middle;
        Mean drift;
        for (int trial = 0; trial < kTrials; trial++) {
            const Timing truth{random.uniform(-0.5, 0.5), random.uniform(-100e-6, 100e-6)};
            const auto samples = with_noise(on_air(frame.symbols, truth), 2 / snr, random);
            // A prior this vague only settles the whole symbol.
            const Timing found = estimator.estimate(&samples[kLead], symbols, truth.offset, 1);
            const double slope = found.drift - truth.drift;
            middle.add(std::pow(found.offset - truth.offset + slope * symbols / 2, 2));
            drift.add(slope * slope);
        }
        const double bound = 1 / (8 * kPi * kPi * xi * symbols * snr);
        const double square_law = (1 + 1 / snr) / (kPi * kPi * kRollOff * symbols * snr);
        EXPECT_GT(middle.value(), bound) << snr;
        EXPECT_NEAR(middle.value() / square_law, 1.2, 0.6) << snr;
        EXPECT_NEAR(drift.value() / (12 * square_law / symbols / symbols), 1.2, 0.6) << snr;
    }
}

} // namespace
} // namespace gr::sbfcast::dsp::single_carrier
