// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tone_kernels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "front_end/tone_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
namespace {

using Floats = hn::CappedTag<float, 16>;
using Float = hn::Vec<Floats>;

HWY_INLINE Float all(float value) { return hn::Set(Floats(), value); }
HWY_INLINE Float load(const float* from) { return hn::LoadU(Floats(), from); }
HWY_INLINE float total(Float v) { return hn::GetLane(hn::SumOfLanes(Floats(), v)); }
HWY_INLINE int lanes() { return hn::Lanes(Floats()); }

} // namespace

void measure_tone(const float* samples, const cf* carrier, int blocks, cf* out)
{
    // The parts of x conj(c) are the real dot products of x with c and with i c.
    cf rows[2][kToneBlock];
    for (int i = 0; i < kToneBlock; i++) {
        rows[0][i] = carrier[i] / float(kToneBlock);
        rows[1][i] = rows[0][i] * cf(0, 1);
    }
    for (int b = 0; b < blocks; b++, samples += 2 * kToneBlock) {
        Float re = all(0), im = all(0);
        for (int i = 0; i < 2 * kToneBlock; i += lanes()) {
            re = hn::MulAdd(load(samples + i), load(reinterpret_cast<float*>(rows[0]) + i), re);
            im = hn::MulAdd(load(samples + i), load(reinterpret_cast<float*>(rows[1]) + i), im);
        }
        out[b] = {total(re), total(im)};
    }
}

void subtract_tone(const cf* values, const cf* slopes, const cf* carrier, const cf* ramp,
                   int blocks, float* samples)
{
    // a c = Re(a) c + Im(a) (i c), so four real weights meet four fixed rows.
    cf rows[4][kToneBlock];
    for (int i = 0; i < kToneBlock; i++) {
        rows[0][i] = carrier[i];
        rows[1][i] = carrier[i] * cf(0, 1);
        rows[2][i] = ramp[i];
        rows[3][i] = ramp[i] * cf(0, 1);
    }
    for (int b = 0; b < blocks; b++, samples += 2 * kToneBlock) {
        const float weights[] = {values[b].real(), values[b].imag(), slopes[b].real(),
                                 slopes[b].imag()};
        for (int i = 0; i < 2 * kToneBlock; i += lanes()) {
            Float v = load(samples + i);
            for (int k = 0; k < 4; k++)
                v = hn::NegMulAdd(all(weights[k]), load(reinterpret_cast<float*>(rows[k]) + i), v);
            hn::StoreU(v, Floats(), samples + i);
        }
    }
}

void chirp(double phase, double rate, double curve, int count, cf* out)
{
    // Each of these ways makes every kWays-th value by a recurrence, and none waits for another.
    constexpr int kWays = 8;
    double re[kWays], im[kWays], step_re[kWays], step_im[kWays];
    for (int k = 0; k < kWays; k++) {
        const cd value = std::polar(1.0, phase + (rate + curve * k) * k);
        const cd step = std::polar(1.0, (rate + curve * (2 * k + kWays)) * kWays);
        re[k] = value.real();
        im[k] = value.imag();
        step_re[k] = step.real();
        step_im[k] = step.imag();
    }
    const cd bend = std::polar(1.0, 2 * curve * kWays * kWays);
    for (int first = 0; first < count; first += kWays) {
        float values[2 * kWays];
#pragma GCC unroll 1
        for (int k = 0; k < kWays; k++) {
            const double x = re[k], y = im[k], dx = step_re[k], dy = step_im[k];
            values[2 * k] = x;
            values[2 * k + 1] = y;
            re[k] = x * dx - y * dy;
            im[k] = x * dy + y * dx;
            step_re[k] = dx * bend.real() - dy * bend.imag();
            step_im[k] = dx * bend.imag() + dy * bend.real();
        }
        float* to = reinterpret_cast<float*>(out + first);
        if (first + kWays <= count)
            std::copy_n(values, 2 * kWays, to);
        else
            std::copy_n(values, 2 * (count - first), to);
    }
}

void agreeing_means(RunningSums sums, int shortest_reach, int longest_reach, float room,
                    float* means, float* shares)
{
    for (int b = 0; b < kStretch; b += lanes()) {
        Float mean_i = all(0), mean_q = all(0), mean_share = all(0);
        // The means so far confine I and Q to a box, which each further one must lie in.
        Float low_i = all(-HUGE_VALF), high_i = all(HUGE_VALF), low_q = low_i, high_q = high_i;
        auto agreed = hn::Eq(mean_i, mean_i);
        for (int reach = shortest_reach; reach <= longest_reach; reach *= 2) {
            const auto sum = [&](const float* running) HWY_ATTR {
                return hn::Sub(load(running + b + reach + 1), load(running + b - reach));
            };
            const Float terms = sum(sums.counts), share = hn::Div(all(1), hn::Max(terms, all(1)));
            const Float i = hn::Mul(sum(sums.i), share), q = hn::Mul(sum(sums.q), share);
            const Float beyond = hn::Max(hn::Max(hn::Sub(low_i, i), hn::Sub(i, high_i)),
                                         hn::Max(hn::Sub(low_q, q), hn::Sub(q, high_q)));
            agreed = hn::AndNot(hn::Gt(beyond, all(0)), agreed);
            const auto taken = hn::And(agreed, hn::Gt(terms, all(0)));
            mean_i = hn::IfThenElse(taken, i, mean_i);
            mean_q = hn::IfThenElse(taken, q, mean_q);
            mean_share = hn::IfThenElse(taken, share, mean_share);
            const Float own =
                hn::IfThenElse(taken, hn::Mul(all(room), hn::Sqrt(share)), all(HUGE_VALF));
            low_i = hn::Max(low_i, hn::Sub(i, own));
            high_i = hn::Min(high_i, hn::Add(i, own));
            low_q = hn::Max(low_q, hn::Sub(q, own));
            high_q = hn::Min(high_q, hn::Add(q, own));
        }
        hn::StoreInterleaved2(mean_i, mean_q, Floats(), means + 2 * b);
        hn::StoreU(mean_share, Floats(), shares + b);
    }
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(measure_tone);
void measure_tone(const cf* samples, const cf* carrier, int blocks, cf* out)
{
    const float* in = reinterpret_cast<const float*>(samples);
    HWY_DYNAMIC_DISPATCH(measure_tone)(in, carrier, blocks, out);
}

HWY_EXPORT(subtract_tone);
void subtract_tone(const cf* values, const cf* slopes, const cf* carrier, const cf* ramp,
                   int blocks, cf* samples)
{
    float* out = reinterpret_cast<float*>(samples);
    HWY_DYNAMIC_DISPATCH(subtract_tone)(values, slopes, carrier, ramp, blocks, out);
}

HWY_EXPORT(chirp);
void chirp(double phase, double rate, double curve, int count, cf* out)
{
    HWY_DYNAMIC_DISPATCH(chirp)(phase, rate, curve, count, out);
}

HWY_EXPORT(agreeing_means);
void agreeing_means(RunningSums sums, int shortest_reach, int longest_reach, float room, cf* means,
                    float* shares)
{
    float* out = reinterpret_cast<float*>(means);
    HWY_DYNAMIC_DISPATCH(agreeing_means)(sums, shortest_reach, longest_reach, room, out, shares);
}

} // namespace gr::sbfcast::dsp
#endif
