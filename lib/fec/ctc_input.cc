// SPDX-License-Identifier: GPL-3.0-or-later
// A codeword's LLRs, of any scale, to the bytes and the lanes in which the turbo decoder works.
#include "fec/ctc_windows.h"
#include "fec/llrs.h"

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
    const float scale =
        TYPICAL_LLR / dsp::typical_magnitude(llrs, s.coded_bits, s.info_bits, s.ranks.data());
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
