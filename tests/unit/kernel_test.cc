// SPDX-License-Identifier: GPL-3.0-or-later
// The vector kernels against their formulas or their portable form, at every SIMD level.
#include "beam/draws.h"
#include "beam/weights.h"
#include "fec/bits.h"
#include "fec/ctc.h"
#include "levels.h"
#include "ofdm/sender_kernels.h"
#include "random.h"
#include "simd/kernels.h"
#include "simd/rotate.h"
#include "single_carrier/shaper.h"

#include <boost/crc.hpp>

#include <numeric>

namespace gr::sbfcast::dsp {
namespace {

/// Room for each antenna's samples.
struct Outputs {
    Outputs(int rows, int count) : samples(rows * count)
    {
        for (int n = 0; n < rows; n++)
            pointers.push_back(&samples[n * count]);
    }

    std::vector<cf> samples;
    std::vector<cf*> pointers;
};

float largest_difference(const std::vector<cf>& a, const std::vector<cf>& b)
{
    float largest = 0;
    for (size_t i = 0; i < a.size(); i++)
        largest =
            std::isfinite(std::abs(a[i])) ? std::max(largest, std::abs(a[i] - b[i])) : INFINITY;
    return largest;
}

#ifdef __aarch64__
TEST(Kernels, NeonIsChosenOnEveryArm) { EXPECT_EQ(simd_level().substr(0, 4), "neon"); }
#endif

TEST(Kernels, MatricesFiltersAndPeaksOfAnySize)
{
    Random random(1);
    for (int trial = 0; trial < 60; trial++) {
        const int rows = 1 + trial % 10;
        const int terms = random.uniform(1, 41);
        const int count = random.uniform(1, 200);
        const auto weights = random.complex_normals(rows * terms);
        const auto in = random.complex_normals(terms * (count + 1));
        std::vector<float> taps(terms);
        std::generate(taps.begin(), taps.end(), [&] { return random.normal(); });

        std::vector<cf> mixed(rows * count), filtered(count);
        std::vector<float> powers(count);
        for (int i = 0; i < count; i++)
            for (int k = 0; k < terms; k++) {
                for (int n = 0; n < rows; n++)
                    mixed[n * count + i] += weights[n * terms + k] * in[k * count + i];
                filtered[i] += taps[k] * in[i + k];
                powers[i] += std::norm(in[k * count + i]);
            }
        at_each_level([&] {
            Outputs out(rows, count);
            mix_rows(weights.data(), rows, terms, in.data(), count, count, out.pointers.data(), 0);
            EXPECT_LT(largest_difference(out.samples, mixed), 1e-4) << trial;
            std::vector<cf> line(count);
            filter(taps.data(), terms, in.data(), count, line.data());
            EXPECT_LT(largest_difference(line, filtered), 1e-4) << trial;
            const cf product = std::inner_product(&in[0], &in[count], &mixed[0], cf(0));
            EXPECT_LT(std::abs(dot(in.data(), mixed.data(), count) - product), 1e-3) << trial;
            EXPECT_NEAR(peak_power(in.data(), terms, count, count),
                        *std::max_element(powers.begin(), powers.end()), 1e-4);
        });
    }
}

TEST(Kernels, RotationKeepsItsPhaseAndSizeOverAnyLength)
{
    constexpr double kPhase = 0.3, kFrequency = -0.0123;
    Random random(4);
    for (const int count : {0, 1, 15, 16, 37, 100'003}) {
        const auto in = random.complex_normals(count);
        std::vector<cf> expected(count);
        for (int n = 0; n < count; n++)
            expected[n] = in[n] * cf(phasor(kPhase + kFrequency * n));
        at_each_level([&] {
            auto turned = in;
            rotate(turned.data(), count, kPhase, kFrequency, turned.data());
            EXPECT_LT(largest_difference(turned, expected), 3e-6) << count;
        });
    }
}

TEST(Kernels, TransposingMovesEveryValueAndNoMore)
{
    constexpr int kRows = 3 * ofdm::kTurnedRows, kInPitch = 19, kOutPitch = kRows + 1;
    const auto in = Random(5).complex_normals(kRows * kInPitch);
    std::vector<cf> expected(ofdm::kTurnedColumns * kOutPitch);
    for (int u = 0; u < kRows; u++)
        for (int t = 0; t < ofdm::kTurnedColumns; t++)
            expected[t * kOutPitch + u] = in[u * kInPitch + t];
    at_each_level([&] {
        std::vector<cf> out(expected.size());
        ofdm::transpose(in.data(), kInPitch, kRows, out.data(), kOutPitch);
        EXPECT_EQ(out, expected);
    });
}

// Fixed beams and codebooks take a short cut, which must agree with the draws that a receiver uses.
TEST(Kernels, SpreadingFollowsTheDrawsToAnOddEnd)
{
    constexpr int kFrame = 3, kFirst = 10, kCount = 2 * kTile + 7, kStride = kCount + 1;
    auto symbols = Random(6).complex_normals(kStride);
    for (size_t scheme = 0; scheme < kSchemes.size(); scheme++) {
        Law law{int(scheme), 7};
        const bool pairs = law.alamouti();
        law.rank = law.draw() == Draw::fixed ? 1 + pairs : 6;
        std::iota(law.eigenvalues.begin(), law.eigenvalues.end(), 1);
        std::vector<cf> expected(law.rank * kStride);
        Row a[2 * kMaxRank];
        for (int i = 0; i < kCount; i++) {
            draw(law, kFrame, (kFirst + i) >> pairs, a);
            const cf other = (i ^ 1) < kCount ? std::conj(symbols[i ^ 1]) : 0;
            for (int k = 0; k < law.rank; k++) {
                const Row &p = a[k], &q = a[law.rank + k];
                expected[k * kStride + i] = cf(p.re[0], p.im[0]) * symbols[i];
                if (pairs)
                    expected[k * kStride + i] += cf(q.re[0], q.im[0]) * (i % 2 ? other : -other);
            }
        }
        at_each_level([&] {
            std::vector<cf> beams(expected.size());
            spread(law, kFrame, kFirst, symbols.data(), kCount, beams.data(), kStride);
            EXPECT_LT(largest_difference(beams, expected), 2e-5) << kSchemes[scheme].name;
        });
    }
}

TEST(Kernels, EverySchemeIsPrecodedAlike)
{
    constexpr int kAntennas = 6, kCount = 1234;
    Random random(2);
    const auto symbols = random.complex_normals(kCount);
    for (const auto& scheme : kSchemes) {
        const int rank = scheme.draw == Draw::fixed ? 1 + scheme.alamouti : 4;
        const Design design(scheme.name, 7, kAntennas,
                            random.complex_normals(kAntennas * rank, 0.05));
        std::vector<cf> portable;
        at_each_level([&] {
            Outputs out(kAntennas, kCount);
            precode(design, 3, 10, symbols.data(), kCount, out.pointers.data());
            if (portable.empty())
                portable = out.samples;
            EXPECT_LT(largest_difference(out.samples, portable), 2e-5) << scheme.name;
        });
    }
}

// The shaper skips the antennas that a bound clears, so no level may let a sample through.
TEST(Kernels, TheShaperHoldsAndCountsEverySampleBeyondFullScale)
{
    constexpr int kAntennas = 5, kRank = 2, kCount = 3000;
    Random random(3);
    const Design design("sbf-gaussian", 1, kAntennas, random.complex_normals(kAntennas * kRank));
    const auto beams = random.complex_normals(kRank * kCount);
    const auto shape = [&](float level, Outputs& out) {
        single_carrier::Shaper shaper(kAntennas, 2);
        shaper.set(design, level);
        return shaper.shape(beams.data(), kCount, kCount, out.pointers.data(), 0);
    };
    constexpr float kLow = 1.f / 64;
    Outputs low(kAntennas, 2 * kCount), high(kAntennas, 2 * kCount);
    ASSERT_EQ(shape(kLow, low), 0);
    // Powers of two scale exactly.
    for (const float level : {0.25f, 0.5f, 1.f}) {
        std::vector<cf> held = low.samples;
        int beyond = 0;
        for (cf& x : held) {
            x *= level / kLow;
            beyond += std::max(std::abs(x.real()), std::abs(x.imag())) > 1;
            x = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
        }
        EXPECT_EQ(shape(level, high), beyond);
        EXPECT_EQ(high.samples, held);
        EXPECT_TRUE(beyond || level < 0.5f);
    }
}

// Words that fail show any difference in the arithmetic.
TEST(Kernels, TurboWordsAreCodedAlikeAloneOrTogetherAndDecodedAlike)
{
    constexpr int kWords = 19;
    Random random(4);
    for (const int size : ctc_block_sizes()) {
        const int length = 2 * size;
        const auto bits = random.below(2, kWords * size);
        std::vector<uint8_t> together(kWords * length), alone(kWords * length);
        CtcEncoder encoder(size, length);
        encoder.encode(bits.data(), together.data(), kWords);
        for (int word = 0; word < kWords; word++)
            encoder.encode(&bits[word * size], &alone[word * length]);
        EXPECT_EQ(together, alone) << size;

        // The first word is at Eb/N0 = 6 dB, and the second at -1 dB.
        std::vector<float> llrs(2 * length);
        for (int i = 0; i < 2 * length; i++)
            llrs[i] = 2 * alone[i] - 1 + (i < length ? 0.5f : 1.12f) * random.normal();
        std::vector<uint8_t> portable;
        at_each_level([&] {
            std::vector<uint8_t> decoded(2 * size);
            CtcDecoder(size, length, 10, true).decode(llrs.data(), decoded.data(), 2);
            EXPECT_TRUE(std::equal(bits.begin(), bits.begin() + size, decoded.begin())) << size;
            if (portable.empty())
                portable = decoded;
            EXPECT_EQ(decoded, portable) << size;
        });
    }
}

TEST(Kernels, TheCrcIsBoostsAtAnyLength)
{
    const auto bytes = Random(5).below(256, 40);
    const uint32_t context = bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
    for (size_t count = 0; count + 4 <= bytes.size(); count++) {
        boost::crc_32_type crc;
        crc.process_bytes(bytes.data(), 4 + count);
        EXPECT_EQ(crc32(context, bytes.data() + 4, count), crc.checksum());
    }
}

} // namespace
} // namespace gr::sbfcast::dsp
