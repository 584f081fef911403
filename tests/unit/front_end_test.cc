// SPDX-License-Identifier: GPL-3.0-or-later
// The front end alone. Gaussian noise of unit power stands in for a signal.
#include "random.h"

#include "beam/constellation.h"
#include "front_end/cleaner.h"
#include "front_end/gain_steps.h"
#include "front_end/local_noise.h"
#include "front_end/sample_kernels.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp {
namespace {

constexpr int kCount = 40001;

void add_tone(std::vector<cf>& samples, double level_db, double frequency, double drift = 0)
{
    for (size_t i = 0; i < samples.size(); i++)
        samples[i] += cf(std::sqrt(from_db(level_db)) * phasor((frequency + drift * i / 2) * i));
}

void add_burst(std::vector<cf>& samples, Random& random, double level_db, Span span)
{
    for (int i = span.start; i < span.end; i++)
        samples[i] += random.complex_normal(from_db(level_db));
}

/// In dB, outside the bursts.
double error_of(const Cleaned& cleaned, const std::vector<cf>& wanted)
{
    Mean error;
    for (size_t i = 0; i < wanted.size(); i++)
        if (cleaned.samples[i] != cf(0))
            error.add(std::norm(cleaned.samples[i] - wanted[i]));
    return 10 * std::log10(error.value());
}

Evidence examined(const std::vector<cf>& samples)
{
    Cleaner cleaner;
    Evidence evidence = cleaner.clean(samples.data(), samples.size(), 0).evidence;
    cleaner.examine(evidence);
    return evidence;
}

TEST(Cleaner, CleanSamplesPassUntouched)
{
    Random random(1);
    Cleaner cleaner;
    int touched = 0;
    for (int trial = 0; trial < 30; trial++) {
        auto samples = random.complex_normals(kCount, from_db(-3.0 * trial));
        for (cf& sample : samples)
            sample += 1e-4f;
        touched += cleaner.clean(samples.data(), kCount, 0).samples != samples.data();
        EXPECT_EQ(cleaner.for_search(samples.data(), 6000), samples.data());
    }
    EXPECT_EQ(touched, 0);
}

TEST(Cleaner, BurstsAreBlankedToTheBlock)
{
    Random random(2);
    const std::vector<Span> bursts = {{0, 300}, {5003, 5053}, {20000, 21500}, {39800, kCount}};
    for (const double level_db : {10, 30, 80}) {
        auto samples = random.complex_normals(kCount);
        for (const Span& burst : bursts)
            add_burst(samples, random, level_db, burst);
        Cleaner cleaner;
        const Cleaned& cleaned = cleaner.clean(samples.data(), kCount, 0);
        ASSERT_EQ(cleaned.bursts.size(), bursts.size()) << level_db;
        for (size_t k = 0; k < bursts.size(); k++) {
            EXPECT_NEAR(cleaned.bursts[k].start, bursts[k].start, kPowerBlock);
            EXPECT_NEAR(cleaned.bursts[k].end, bursts[k].end, kPowerBlock);
        }
        EXPECT_EQ(cleaned.evidence.tones, 0);
        EXPECT_TRUE(cleaned.levelled.empty());
    }
}

TEST(Cleaner, ALongBurstIsBlankedOnlyIfItIsAllowedFor)
{
    Random random(3);
    auto samples = random.complex_normals(kCount);
    add_burst(samples, random, 20, {15000, 25000});
    EXPECT_NEAR(Cleaner(12000).clean(samples.data(), kCount, 0).evidence.blanked, 0.25, 0.002);
    EXPECT_EQ(Cleaner().clean(samples.data(), kCount, 0).levelled.size(), 3u);
}

/// The longest average leaves 1 / 16,400 of white noise, or -42 dB, and twice that at the ends.
TEST(Cleaner, ASteadyOrDriftingToneCostsWhatItsAverageDoes)
{
    Random random(4);
    for (const double level_db : {-10, 10, 30})
        for (const double drift : {0.0, 2e-9}) {
            const auto wanted = random.complex_normals(kCount);
            auto samples = wanted;
            add_tone(samples, level_db, random.uniform(-0.5, 0.5), drift);
            Cleaner cleaner;
            const Cleaned& cleaned = cleaner.clean(samples.data(), kCount, 0);
            EXPECT_EQ(cleaned.evidence.tones, 1);
            EXPECT_NEAR(10 * std::log10(cleaned.evidence.tone_power), level_db, 0.5);
            EXPECT_LT(error_of(cleaned, wanted), -33) << level_db << " dB, drift " << drift;
        }
}

TEST(Cleaner, TonesAndBurstsDoNotHideEachOther)
{
    Random random(5);
    const auto wanted = random.complex_normals(kCount);
    auto samples = wanted;
    for (const double frequency : {-0.2, 0.1, 0.105})
        add_tone(samples, 20, frequency);
    add_tone(samples, -5, 0.3);
    for (int k = 0; k < 10; k++)
        add_burst(samples, random, k % 2 ? 10 : 30, {1000 + 3700 * k, 1200 + 3700 * k});
    Cleaner cleaner;
    const Cleaned& cleaned = cleaner.clean(samples.data(), kCount, 0);
    EXPECT_EQ(cleaned.evidence.tones, 4);
    EXPECT_EQ(cleaned.bursts.size(), 10u);
    EXPECT_LT(error_of(cleaned, wanted), -25);

    const cf* searched = cleaner.for_search(samples.data() + 1300, 3000);
    Mean error;
    for (int i = 0; i < 3000; i++)
        error.add(std::norm(searched[i] - wanted[1300 + i]));
    EXPECT_LT(error.value(), 0.2);
}

/// The finder's bins are 1 / 1024 apart. Followed as one tone, such a pair leaves about -12 dB.
/// 64-QAM needs -20.
TEST(Cleaner, TonesThatBeatAreToldApart)
{
    Random random(12);
    for (const double bins : {0.2, 0.5, 1.5, 3.5, 11.0}) {
        const auto wanted = random.complex_normals(kCount);
        auto samples = wanted;
        add_tone(samples, 20, 0.1, 3e-10);
        add_tone(samples, 17, 0.1 + bins / 1024, -3e-10);
        Cleaner cleaner;
        EXPECT_LT(error_of(cleaner.clean(samples.data(), kCount, 0), wanted), -25) << bins;
    }
}

TEST(Cleaner, AToneThatStartsHalfWayIsFollowed)
{
    Random random(6);
    const auto wanted = random.complex_normals(kCount);
    auto samples = wanted;
    add_tone(samples, 20, 0.123);
    std::copy_n(wanted.begin(), 17000, samples.begin());
    Cleaner cleaner;
    const Cleaned& cleaned = cleaner.clean(samples.data(), kCount, 0);
    EXPECT_LT(cleaned.evidence.blanked, 0.04);
    EXPECT_LT(error_of(cleaned, wanted), -20);
}

TEST(Cleaner, LargeStepsAreLevelled)
{
    Random random(7);
    for (const double step_db : {-30, -6, 6, 30}) {
        auto samples = random.complex_normals(kCount);
        for (int i = 23456; i < kCount; i++)
            samples[i] *= std::sqrt(from_db(step_db));
        Cleaner cleaner;
        const Cleaned& cleaned = cleaner.clean(samples.data(), kCount, 2560);
        ASSERT_EQ(cleaned.levelled.size(), 2u) << step_db;
        EXPECT_NEAR(cleaned.levelled[1].start, 23456, kPowerBlock);
        EXPECT_NEAR(20 * std::log10(cleaned.levelled[1].gain), -step_db, 1);
    }
}

TEST(Cleaner, RailsAreCountedAndAnyLengthOrSilenceIsSafe)
{
    Random random(8);
    auto samples = random.complex_normals(kCount, 2);
    Cleaner cleaner;
    EXPECT_EQ(examined(samples).clipped, 0);
    for (cf& sample : samples)
        sample = {std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f)};
    EXPECT_NEAR(examined(samples).clipped, std::erfc(M_SQRT1_2), 0.02);

    add_tone(samples, 20, 0.2);
    for (const int count : {1, 17, 255, 256, 1025, 2100})
        for (const int uneven : {0, count}) {
            const std::vector<cf> part(samples.begin(), samples.begin() + count), silence(count);
            EXPECT_EQ(cleaner.clean(part.data(), count, uneven).evidence.tones, count > 1024);
            EXPECT_EQ(cleaner.clean(silence.data(), count, uneven).samples, silence.data());
        }
}

TEST(GainSteps, AStepIsPlacedAndSizedButNoiseAndRampsAreNot)
{
    Random random(9);
    GainSteps steps;
    const auto fill = [&](auto gain) {
        steps = {};
        for (int j = 0; j < 360; j++)
            steps.add(gain(j) + 0.03f * random.normal(), 1);
    };
    fill([](int j) { return j < 200 ? 1 : 1.2f; });
    EXPECT_EQ(steps.find({}), 200);
    // Each side is a mean of 32, so their difference has the deviation 0.03 / 4.
    EXPECT_NEAR(steps.size(200, {}), 1.2, 3 * 0.03 / 4);
    for (int trial = 0; trial < 100; trial++) {
        fill([](int) { return 1; });
        EXPECT_FALSE(steps.find({}));
    }
    fill([](int j) { return 1 + 0.01f * j; });
    EXPECT_FALSE(steps.find({}));
}

TEST(GainSteps, TheDataPlacesAStepToTheSymbol)
{
    Random random(11);
    constexpr int kSymbols = 144, kBits = 6;
    for (const float size : {0.7f, 1.4f}) {
        std::vector<cf> symbols(kSymbols);
        map_bits(random.below(2, kSymbols * kBits).data(), even_modulation(kBits), kSymbols,
                 symbols.data());
        random.add_noise(symbols, 1e-3f);
        for (int i = 0; i < 61; i++)
            symbols[i] /= size;
        const std::vector<float> gains(kSymbols, 1);
        EXPECT_NEAR(symbols_before_step(symbols.data(), gains.data(), kSymbols,
                                        even_modulation(kBits), size),
                    61, 1);
    }
}

TEST(LocalNoise, OnlyTheSymbolsUnderAWeakBurstLoseWeight)
{
    Random random(10);
    constexpr int kSymbols = 4000;
    constexpr float kNoise = 1e-3f;
    for (const int bits : {1, 2, 4, 6}) {
        std::vector<cf> symbols(kSymbols);
        map_bits(random.below(2, kSymbols * bits).data(), even_modulation(bits), kSymbols,
                 symbols.data());
        random.add_noise(symbols, kNoise);
        add_burst(symbols, random, -5, {1600, 1760});
        std::vector<float> gains(kSymbols, 1);
        EXPECT_EQ(
            follow_noise(symbols.data(), gains.data(), kSymbols, even_modulation(bits), kNoise), 1);
        for (int i = 0; i < kSymbols; i++)
            ASSERT_EQ(gains[i] < 0.1, i >= 1600 && i < 1760) << bits << " bits, symbol " << i;
    }
}

} // namespace
} // namespace gr::sbfcast::dsp
