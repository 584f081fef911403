// SPDX-License-Identifier: GPL-3.0-or-later
// VOLK's rotator gets each vector's phasors from the last one's, and waits for that product. Here
// sample j of a block is turned by the block's phasor and by step^j from a table, so nothing waits.
#include "simd/rotate.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/rotate.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// In samples: long enough to hide the product that gives the next block's phasor.
constexpr int kBlock = 16;

/// out[j] = in[j] table[j] turn, for a block.
HWY_INLINE void turn_block(const cf* in, const cf* table, cf turn, cf* out)
{
#if HWY_TARGET == HWY_SCALAR
    for (int j = 0; j < kBlock; j++)
        out[j] = in[j] * table[j] * turn;
#else
    // w x = Re(w) x + Im(w) (i x), and i x is x swapped, with a minus on the real part.
    const hn::CappedTag<float, 16> d;
    const auto signs = hn::OddEven(hn::Set(d, 1), hn::Set(d, -1));
    const auto times = [&](auto re, auto im, auto x) HWY_ATTR {
        return hn::MulAdd(re, x, hn::Mul(hn::Mul(im, signs), hn::Reverse2(d, x)));
    };
    for (size_t i = 0; i < 2 * kBlock; i += hn::Lanes(d)) {
        const auto w = hn::LoadU(d, reinterpret_cast<const float*>(table) + i);
        auto x = hn::LoadU(d, reinterpret_cast<const float*>(in) + i);
        x = times(hn::DupEven(w), hn::DupOdd(w), x);
        x = times(hn::Set(d, turn.real()), hn::Set(d, turn.imag()), x);
        hn::StoreU(x, d, reinterpret_cast<float*>(out) + i);
    }
#endif
}

void rotate_blocks(const cf* in, int count, cd turn, cd step, cf* out)
{
    // Each round doubles the table, and squares the step.
    cf table[kBlock] = {1};
    for (int size = 1; size < kBlock; size *= 2) {
        for (int j = 0; j < size; j++)
            table[size + j] = table[j] * cf(step);
        step *= step;
    }
    int i = 0;
    for (; i + kBlock <= count; i += kBlock) {
        turn_block(in + i, table, cf(turn), out + i);
        turn *= step;
    }
    for (int j = 0; i + j < count; j++)
        out[i + j] = in[i + j] * table[j] * cf(turn);
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(rotate_blocks);
void rotate(const cf* in, int count, double phase, double frequency, cf* out)
{
    HWY_DYNAMIC_DISPATCH(rotate_blocks)(in, count, phasor(phase), phasor(frequency), out);
}

} // namespace gr::sbfcast::dsp
#endif
