// SPDX-License-Identifier: GPL-3.0-or-later
// A codeword's LLRs, of any scale, to the bytes and the lanes in which the turbo decoder works.
#include "fec/ctc_windows.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/ctc_input.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <algorithm>
#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace ctc;
using State = CtcDecoder::State;

// A magnitude's rank is the upper half of its float: these are 2^-120 and infinity. Anything
// smaller counts as zero, because its reciprocal could overflow.
constexpr int16_t SMALLEST_RANK = 7 << 7, INFINITE_RANK = 255 << 7;

/// How many ranks are `least` or more. The padding after them is zero.
int count_from(const int16_t* ranks, int count, int least)
{
    const hn::CappedTag<int16_t, LANES> d;
    auto above = hn::Zero(d);
#pragma GCC unroll 4
    for (int i = 0; i < count; i += hn::Lanes(d)) {
        const auto counts = hn::Gt(hn::LoadU(d, ranks + i), hn::Set(d, least - 1));
        above = hn::Sub(above, hn::VecFromMask(d, counts)); // true is -1
    }
    return hn::GetLane(hn::SumOfLanes(d, above));
}

/// The info_bits-th largest magnitude. For a word that can just be decoded, that is an LLR of 2 to
/// 3 at any rate and on most channels, since a bit so sure is worth half a bit. Unlike a mean, it
/// is moved neither by a few huge values nor by a long fade. It is kept within the middle half of
/// the finite, non-zero values, for words that are mostly certain or mostly erased.
float typical_magnitude(State& s, const float* llrs)
{
    int16_t* ranks = s.ranks.data();
    const int count = s.coded_bits;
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
    const int wanted = std::clamp(s.info_bits, certain + quarter, certain + finite - finite / 4);
    uint32_t rank = 0;
    for (int bit = 1 << 14; bit >= 1 << 4; bit /= 2) // the exponent, and 3 bits more
        if (count_from(ranks, count, rank | bit) >= wanted)
            rank |= bit;
    rank <<= 16;
    float magnitude;
    std::memcpy(&magnitude, &rank, sizeof magnitude);
    return magnitude;
}

/// One vector of LLRs to bytes.
template <class D>
HWY_INLINE void quantise(D d, const float* llrs, float scale, uint8_t* out)
{
    auto x = hn::Mul(hn::LoadU(d, llrs), hn::Set(d, scale));
    x = hn::IfThenElseZero(hn::Eq(x, x), x);
    x = hn::Min(hn::Max(x, hn::Set(d, -MAX_LLR)), hn::Set(d, MAX_LLR));
    // Truncation is the same on every target; the rounding of ties is not.
    const auto whole =
        hn::ConvertTo(hn::RebindToSigned<D>(), hn::Add(x, hn::Set(d, LLR_ZERO + 0.5f)));
    const hn::Rebind<uint8_t, D> bytes;
    hn::StoreU(hn::DemoteTo(bytes, whole), bytes, out);
}

} // namespace

void receive_ctc_word(State& s, const float* llrs)
{
    const float scale = TYPICAL_LLR / typical_magnitude(s, llrs);
    uint8_t* quantised = s.quantised.data();
    const int count = s.coded_bits;
    const hn::CappedTag<float, 16> floats;
    const int lanes = hn::Lanes(floats);
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        quantise(floats, llrs + i, scale, quantised + i);
    for (; i < count; i++)
        quantise(hn::CappedTag<float, 1>(), llrs + i, scale, quantised + i);

    const uint16_t* destination = s.destination.data();
    uint8_t* received = reinterpret_cast<uint8_t*>(s.received.data());
#pragma GCC unroll 8
    for (i = 0; i < count; i++)
        received[destination[i]] = quantised[i];
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
HWY_EXPORT(receive_ctc_word);

void CtcDecoder::State::receive(const float* llrs)
{
    HWY_DYNAMIC_DISPATCH(receive_ctc_word)(*this, llrs);
}

} // namespace gr::sbfcast::dsp
#endif
