// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/llrs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/llrs.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// A magnitude's rank is the upper half of its float: these are 2^-120 and infinity. Anything
// smaller counts as zero, because its reciprocal could overflow.
constexpr int16_t SMALLEST_RANK = 7 << 7, INFINITE_RANK = 255 << 7;

/// How many ranks are `least` or more. The padding after them is zero.
int count_from(const int16_t* ranks, int count, int least)
{
    const hn::CappedTag<int16_t, kRankPadding> d;
    auto above = hn::Zero(d);
#pragma GCC unroll 4
    for (int i = 0; i < count; i += hn::Lanes(d)) {
        const auto counts = hn::Gt(hn::LoadU(d, ranks + i), hn::Set(d, least - 1));
        above = hn::Sub(above, hn::VecFromMask(d, counts)); // true is -1
    }
    return hn::GetLane(hn::SumOfLanes(d, above));
}

float typical_magnitude(const float* HWY_RESTRICT llrs, int count, int info_bits,
                        int16_t* HWY_RESTRICT ranks)
{
    std::fill_n(ranks + count, kRankPadding, 0);
    for (int i = 0; i < count; i++) {
        uint32_t word;
        std::memcpy(&word, llrs + i, sizeof word);
        const int16_t rank = (word >> 16) & 0x7fff;
        ranks[i] = rank <= INFINITE_RANK ? rank : 0; // above infinity is NaN
    }
    const int certain = count_from(ranks, count, INFINITE_RANK);
    const int finite = count_from(ranks, count, SMALLEST_RANK) - certain;
    if (finite == 0)
        return 1;
    const int quarter = (finite + 3) / 4;
    const int wanted = std::clamp(info_bits, certain + quarter, certain + finite - finite / 4);
    uint32_t rank = 0;
    for (int bit = 1 << 14; bit >= 1 << 4; bit /= 2) // the exponent, and 3 bits more
        if (count_from(ranks, count, rank | bit) >= wanted)
            rank |= bit;
    rank <<= 16;
    float magnitude;
    std::memcpy(&magnitude, &rank, sizeof magnitude);
    return magnitude;
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

float mutual_information(const float* llrs, int count, const uint8_t* bits)
{
    // What a bit carries if its LLR is right, if it is wrong, and on average; for each step of |L|.
    constexpr int kStepsInOne = 32, kLastStep = 16 * kStepsInOne, kUnknown = 2;
    static const auto carried = [] {
        std::array<std::array<float, 3>, kLastStep + 1> table;
        for (int step = 0; step <= kLastStep; step++) {
            const float wrong = 1 / (1 + std::exp(float(step) / kStepsInOne));
            const float if_right = 1 + std::log2(1 - wrong), if_wrong = 1 + std::log2(wrong);
            table[step] = {if_right, if_wrong, (1 - wrong) * if_right + wrong * if_wrong};
        }
        return table;
    }();
    // A run holds whole symbols of every constellation.
    constexpr int kRunLength = 240;
    const int runs = std::max(std::min(count, kInformationSample) / kRunLength, 1);
    const int length = std::min(count, kRunLength);
    double total = 0;
    for (int run = 0; run < runs; run++) {
        const int first = int64_t(count) * run / runs;
        float sum = 0;
        for (int i = first; i < first + length; i++) {
            const float steps = kStepsInOne * std::abs(llrs[i]) + 0.5f;
            const int step = steps > 0 ? std::min<float>(steps, kLastStep) : 0; // NaN counts as 0
            sum += carried[step][bits ? bits[i] != (llrs[i] > 0) : kUnknown];
        }
        total += sum;
    }
    return count ? std::max(total / (runs * length), 0.0) : 0;
}

HWY_EXPORT(typical_magnitude);
float typical_magnitude(const float* llrs, int count, int info_bits, int16_t* ranks)
{
    return HWY_DYNAMIC_DISPATCH(typical_magnitude)(llrs, count, info_bits, ranks);
}

} // namespace gr::sbfcast::dsp
#endif
