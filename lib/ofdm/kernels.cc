// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles this file once for each instruction set, and the compiler vectorises the loops.
#include "ofdm/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::ofdm::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

HWY_INLINE const float* floats(const cf* p) { return reinterpret_cast<const float*>(p); }
HWY_INLINE float* floats(cf* p) { return reinterpret_cast<float*>(p); }

/// Turns one sample, good to 1e-5. sin and cos of half the angle come from their Taylor series.
HWY_INLINE void turn_one(const float* in, float turns, float* out)
{
    // Adding 1.5 x 2^23 pushes the fraction out of a float.
    constexpr float kRounder = 12582912;
    const float x = float(kPi) * (turns - ((turns + kRounder) - kRounder));
    const float s = x * x;
    const float sin =
        x * (1 - s * (1.f / 6 - s * (1.f / 120 - s * (1.f / 5040 - s * (1.f / 362880)))));
    const float cos =
        1 - s * (0.5f - s * (1.f / 24 - s * (1.f / 720 - s * (1.f / 40320 - s * (1.f / 3628800)))));
    const float re = cos * cos - sin * sin;
    const float im = 2 * sin * cos;
    out[0] = in[0] * re - in[1] * im;
    out[1] = in[0] * im + in[1] * re;
}

void turn_each(const cf* HWY_RESTRICT in, const float* HWY_RESTRICT turns, int count,
               cf* HWY_RESTRICT out)
{
    for (int i = 0; i < count; i++)
        turn_one(floats(in + i), turns[i], floats(out + i));
}

void add_complex(float re, float im, const cf* HWY_RESTRICT in, int count, cf* HWY_RESTRICT sums)
{
    const float* x = floats(in);
    for (int i = 0; i < count; i++) {
        floats(sums)[2 * i] += re * x[2 * i] - im * x[2 * i + 1];
        floats(sums)[2 * i + 1] += re * x[2 * i + 1] + im * x[2 * i];
    }
}

void add_real(float re, float im, const float* HWY_RESTRICT in, int count, cf* HWY_RESTRICT sums)
{
    for (int i = 0; i < count; i++) {
        floats(sums)[2 * i] += re * in[i];
        floats(sums)[2 * i + 1] += im * in[i];
    }
}

void add_products(const float* HWY_RESTRICT weights, const cf* HWY_RESTRICT in, int count,
                  cf* HWY_RESTRICT sums)
{
    for (int i = 0; i < count; i++) {
        floats(sums)[2 * i] += weights[i] * floats(in)[2 * i];
        floats(sums)[2 * i + 1] += weights[i] * floats(in)[2 * i + 1];
    }
}

void gram(const float* rows, size_t stride, int first, int size, const float* weights, int count,
          float* out)
{
    const hn::CappedTag<float, kGramOverrun> d;
    const int lanes = hn::Lanes(d);
    const int whole = count / lanes * lanes;
    const auto rest = hn::FirstN(d, count - whole);
    for (int a = first; a < size; a++)
        for (int b = 0; b <= a; b++) {
            const float* x = rows + a * stride;
            const float* y = rows + b * stride;
            const auto weighted = [&](int i) HWY_ATTR {
                return hn::Mul(hn::LoadU(d, weights + i), hn::LoadU(d, x + i));
            };
            auto sum = hn::IfThenElseZero(rest, hn::Mul(weighted(whole), hn::LoadU(d, y + whole)));
            for (int i = 0; i < whole; i += lanes)
                sum = hn::MulAdd(weighted(i), hn::LoadU(d, y + i), sum);
            out[a * size + b] = hn::GetLane(hn::SumOfLanes(d, sum));
        }
}

BlockSums block_sums(const cf* now, const cf* earlier)
{
    // Even lanes hold real parts, and odd lanes imaginary ones.
    constexpr int kLanes = 8;
    const float* x = floats(now);
    const float* y = floats(earlier);
    float sum[kLanes] = {}, energy[kLanes] = {}, along[kLanes] = {}, across[kLanes] = {};
    for (int first = 0; first < 2 * kBlock; first += kLanes)
#pragma GCC unroll 1
        for (int lane = 0; lane < kLanes; lane++) {
            const int i = first + lane;
            sum[lane] += x[i];
            energy[lane] += x[i] * x[i];
            along[lane] += x[i] * y[i];
            across[lane] += x[i + 1] * y[i] - x[i] * y[i + 1];
        }
    BlockSums sums = {};
    for (int lane = 0; lane < kLanes; lane += 2) {
        sums.sum += cf(sum[lane], sum[lane + 1]);
        sums.energy += energy[lane] + energy[lane + 1];
        sums.product += cf(along[lane] + along[lane + 1], across[lane]);
    }
    return sums;
}

} // namespace gr::sbfcast::dsp::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp::ofdm {

HWY_EXPORT(turn_each);
void turn(const cf* in, const float* turns, int count, cf* out)
{
    HWY_DYNAMIC_DISPATCH(turn_each)(in, turns, count, out);
}

HWY_EXPORT(add_complex);
void add_scaled(cf weight, const cf* in, int count, cf* sums)
{
    HWY_DYNAMIC_DISPATCH(add_complex)(weight.real(), weight.imag(), in, count, sums);
}

HWY_EXPORT(add_real);
void add_scaled(cf weight, const float* in, int count, cf* sums)
{
    HWY_DYNAMIC_DISPATCH(add_real)(weight.real(), weight.imag(), in, count, sums);
}

HWY_EXPORT(add_products);
void add_products(const float* weights, const cf* in, int count, cf* sums)
{
    HWY_DYNAMIC_DISPATCH(add_products)(weights, in, count, sums);
}

HWY_EXPORT(gram);
void gram(const float* rows, size_t stride, int first, int size, const float* weights, int count,
          float* out)
{
    HWY_DYNAMIC_DISPATCH(gram)(rows, stride, first, size, weights, count, out);
}

HWY_EXPORT(block_sums);
BlockSums block_sums(const cf* x, const cf* earlier)
{
    return HWY_DYNAMIC_DISPATCH(block_sums)(x, earlier);
}

} // namespace gr::sbfcast::dsp::ofdm
#endif
