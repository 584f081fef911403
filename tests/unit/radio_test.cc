// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio/burst_schedule.h"
#include "radio/interpolator.h"

#include <gtest/gtest.h>

#include <cmath>

using gr::sbfcast::BurstSchedule;
using gr::sbfcast::Interpolator;

TEST(Interpolator, GivesAToneItsValuesBetweenTheSamplesHoweverItIsCut)
{
    for (const double frequency : {0.0, 0.2, -0.34, 0.42}) {
        auto tone = [&](double t) { return std::polar(0.5, 2 * M_PI * frequency * t); };
        std::vector<std::complex<float>> in(400), out(600);
        for (size_t n = 0; n < in.size(); n++)
            in[n] = tone(n);
        Interpolator interpolator(5, 4);
        int written = interpolator.process(in.data(), 7, out.data());
        written += interpolator.process(&in[7], 393, &out[written]);
        ASSERT_EQ(written, 500);
        for (int k = 2 * Interpolator::kTaps; k < written; k++) {
            const auto expected = tone(k * 0.8 - Interpolator::kTaps / 2);
            ASSERT_LT(std::abs(std::complex<double>(out[k]) - expected), 0.5 * 2e-3) << frequency;
        }
    }
}

TEST(Interpolator, AFlushFitsTheRoomAndLeavesNothingBehind)
{
    for (int room = 100; room < 140; room++) {
        Interpolator interpolator(3, 2);
        std::vector<std::complex<float>> in(interpolator.inputs_for(room), 0.5f), out(2 * room);
        const int written = interpolator.process(in.data(), in.size(), out.data());
        EXPECT_LE(written + interpolator.flush(&out[written]), room);
        const int more = interpolator.flush(out.data());
        EXPECT_EQ(std::count(out.begin(), out.begin() + more, 0.f), more);
    }
}

TEST(BurstSchedule, ABurstStartsAheadOfTheClockAndAfterTheOneBefore)
{
    BurstSchedule schedule(1e6, 0.05);
    EXPECT_NEAR(schedule.begin(10), 10.05, 1.5e-6);
    schedule.add(500'000);
    EXPECT_NEAR(schedule.begin(10.1), 10.55, 1e-3);
}

TEST(BurstSchedule, ABurstStartsOnAWholeSample)
{
    BurstSchedule schedule(15.36e6, 0.05);
    EXPECT_NEAR(std::remainder(schedule.begin(10.123456789) * 15.36e6, 1), 0, 1e-6);
}

TEST(BurstSchedule, OnlyTheLeadTimeIsEverInFlight)
{
    BurstSchedule schedule(1e6, 0.005);
    EXPECT_NEAR(schedule.begin(10), 10.02, 1.5e-6); // only the first burst waits so long
    for (double now = 10.016; now < 11; now += 0.0013) {
        EXPECT_FALSE(schedule.has_run_dry(now));
        schedule.add(schedule.due(now) * 1e6);
        EXPECT_NEAR(schedule.end() - now, 0.005, 2e-6);
    }
    EXPECT_TRUE(schedule.has_run_dry(11.006));
}

TEST(BurstSchedule, ARestartWaitsForWhatIsInFlightAndIgnoresItsReports)
{
    BurstSchedule schedule(1e6, 0.04);
    schedule.begin(10);
    schedule.add(1'100'000);
    EXPECT_TRUE(schedule.fault(11.05, true));
    EXPECT_FALSE(schedule.fault(11.06, true));
    EXPECT_NEAR(schedule.begin(11.1), 11.14 + 0.008192 + 0.06, 3e-6);
    EXPECT_FALSE(schedule.fault(11.2, true));
    EXPECT_FALSE(schedule.broken());
    EXPECT_TRUE(schedule.fault(11.3, true));
}

TEST(BurstSchedule, LatePacketsLengthenTheLeadUpToASecondAndLostOnesDoNot)
{
    BurstSchedule schedule(1e6, 0.004);
    schedule.fault(schedule.begin(10), false);
    EXPECT_EQ(schedule.lead(), 0.004);
    schedule.fault(schedule.begin(20), true);
    EXPECT_DOUBLE_EQ(schedule.lead(), 0.006);
    for (int second = 30; second < 300; second += 10)
        schedule.fault(schedule.begin(second), true);
    EXPECT_EQ(schedule.lead(), 1);
}
