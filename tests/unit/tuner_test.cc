// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tuner.h"
#include "random.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp {
namespace {

constexpr int kCount = 200000;
constexpr double kShift = 0.125;

/// The error power over the second half, after white noise of power 1 went aside and came back.
double error_power(bool mirrored, int piece, cf glitch = 0)
{
    const auto sent = Random(1).complex_normals(kCount);
    std::vector<cf> samples(kCount);
    for (int i = 0; i < kCount; i++)
        samples[i] =
            (mirrored ? std::conj(sent[i]) : sent[i]) * cf(phasor(kShift * i)) + cf(30, -9);
    samples[5000] += glitch;
    Tuner tuner(kShift, mirrored);
    for (int done = 0; done < kCount; done += piece)
        tuner.tune(&samples[done], std::min(piece, kCount - done), &samples[done]);
    Mean error;
    for (int i = kCount / 2; i < kCount; i++)
        error.add(std::norm(samples[i] - sent[i]));
    return error.value();
}

// A running mean over M samples of unit power has the variance 1 / 2M, which is 1.5e-5 here.
TEST(Tuner, LeavesOnlyTheErrorOfItsMean)
{
    for (bool mirrored : {false, true})
        for (int piece : {77, 4096})
            EXPECT_LT(error_power(mirrored, piece), 1e-4);
}

TEST(Tuner, ForgetsAHugeSampleOrNaN)
{
    EXPECT_LT(error_power(false, 4096, 1e12), 1e-4);
    EXPECT_LT(error_power(false, 4096, std::nanf("")), 1e-4);
}

} // namespace
} // namespace gr::sbfcast::dsp
