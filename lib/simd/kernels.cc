// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

HWY_INLINE const float* floats(const cf* p) { return reinterpret_cast<const float*>(p); }
HWY_INLINE float* floats(cf* p) { return reinterpret_cast<float*>(p); }

#if HWY_TARGET != HWY_SCALAR
/// Mixes whole vectors, and returns how many samples that was. With kTerms other than 0 the
/// loop over the terms unrolls, and their weights stay in registers.
template <int kTerms>
int mix_vectors(const cf* HWY_RESTRICT weights, int terms, const cf* HWY_RESTRICT in, size_t stride,
                int count, cf* HWY_RESTRICT out)
{
    const hn::ScalableTag<float> d;
    const int step = hn::Lanes(d) / 2;
    const auto signs = hn::OddEven(hn::Set(d, 1), hn::Set(d, -1));
    int i = 0;
    for (; i + 2 * step <= count; i += 2 * step) {
        // Sum the products with the real and the imaginary parts apart, and swap once.
        auto re0 = hn::Zero(d), im0 = re0, re1 = re0, im1 = re0;
        for (int k = 0; k < (kTerms ? kTerms : terms); k++) {
            const auto re = hn::Set(d, weights[k].real()), im = hn::Set(d, weights[k].imag());
            const auto v0 = hn::LoadU(d, floats(in + k * stride + i));
            const auto v1 = hn::LoadU(d, floats(in + k * stride + i + step));
            re0 = hn::MulAdd(re, v0, re0), im0 = hn::MulAdd(im, v0, im0);
            re1 = hn::MulAdd(re, v1, re1), im1 = hn::MulAdd(im, v1, im1);
        }
        hn::StoreU(hn::MulAdd(signs, hn::Reverse2(d, im0), re0), d, floats(out + i));
        hn::StoreU(hn::MulAdd(signs, hn::Reverse2(d, im1), re1), d, floats(out + i + step));
    }
    return i;
}
#endif

void mix(const cf* weights, int terms, const cf* in, size_t stride, int count, cf* out)
{
    int i = 0;
#if HWY_TARGET != HWY_SCALAR
    static constexpr decltype(&mix_vectors<0>) kByTerms[] = {
        mix_vectors<0>, mix_vectors<1>, mix_vectors<2>, mix_vectors<3>, mix_vectors<4>};
    i = kByTerms[terms < 5 ? terms : 0](weights, terms, in, stride, count, out);
#endif
    for (; i < count; i++) {
        cf sum = 0;
        for (int k = 0; k < terms; k++)
            sum += weights[k] * in[k * stride + i];
        out[i] = sum;
    }
}

#if HWY_TARGET != HWY_SCALAR
/// Rows that share each load of the input. Their sums fill half of AVX2's registers.
constexpr int kRowsAtOnce = 4;

/// Mixes whole vectors for kRowsAtOnce rows, and returns how many samples that was.
///     w x = Re(w) x + Im(w) (i x)
int mix_row_vectors(const cf* weights, int terms, const cf* in, size_t stride, int count,
                    cf* const* outputs, size_t offset)
{
    const hn::ScalableTag<float> d;
    using V = hn::Vec<decltype(d)>;
    const int step = hn::Lanes(d) / 2;
    const V real_sign = hn::OddEven(hn::Zero(d), hn::SignBit(d));
    cf* out[kRowsAtOnce];
    for (int n = 0; n < kRowsAtOnce; n++)
        out[n] = outputs[n] + offset;
    int i = 0;
    for (; i + 2 * step <= count; i += 2 * step) {
        V sums[kRowsAtOnce][2];
        for (auto& sum : sums)
            sum[0] = sum[1] = hn::Zero(d);
#pragma GCC unroll 1
        for (int k = 0; k < terms; k++) {
            V x[2], ix[2];
            for (int j = 0; j < 2; j++) {
                x[j] = hn::LoadU(d, floats(in + k * stride + i + j * step));
                ix[j] = hn::Xor(hn::Reverse2(d, x[j]), real_sign);
            }
            for (int n = 0; n < kRowsAtOnce; n++) {
                const V re = hn::Set(d, weights[n * terms + k].real());
                const V im = hn::Set(d, weights[n * terms + k].imag());
                for (int j = 0; j < 2; j++)
                    sums[n][j] = hn::MulAdd(im, ix[j], hn::MulAdd(re, x[j], sums[n][j]));
            }
        }
        for (int n = 0; n < kRowsAtOnce; n++)
            for (int j = 0; j < 2; j++)
                hn::StoreU(sums[n][j], d, floats(out[n] + i + j * step));
    }
    return i;
}
#endif

void mix_rows(const cf* weights, int rows, int terms, const cf* in, size_t stride, int count,
              cf* const* outputs, size_t offset)
{
    int grouped = 0; // the rows, and the samples of each, that are done in groups
    int done = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; grouped + kRowsAtOnce <= rows; grouped += kRowsAtOnce)
        done = mix_row_vectors(weights + grouped * terms, terms, in, stride, count,
                               outputs + grouped, offset);
#endif
    for (int n = done == count ? grouped : 0; n < rows; n++) {
        const int first = n < grouped ? done : 0;
        mix(weights + n * terms, terms, in + first, stride, count - first,
            outputs[n] + offset + first);
    }
}

/// kWide outputs at once: few enough to stay in registers, enough to hide the adder's latency.
template <int kWide>
HWY_INLINE int filter_blocks(const float* taps, int length, const float* x, int i, int end,
                             float* y, bool add)
{
    const hn::CappedTag<float, 16> d;
    const int lanes = hn::Lanes(d);
    // Taps that are a vector's samples apart meet the same vectors, so this many share each load.
    constexpr int kSharing = 4;
    const int step = lanes > 1 ? lanes / 2 : length;
    for (; i + kWide * lanes <= end; i += kWide * lanes) {
        hn::Vec<decltype(d)> sums[kWide];
        for (int j = 0; j < kWide; j++)
            sums[j] = add ? hn::LoadU(d, y + i + j * lanes) : hn::Zero(d);
        int k = 0;
        for (; k + kSharing * step <= length; k += kSharing * step)
#pragma GCC unroll 1
            for (int first = k; first < k + step; first++) {
                hn::Vec<decltype(d)> shared[kSharing];
                for (int m = 0; m < kSharing; m++)
                    shared[m] = hn::Set(d, taps[first + m * step]);
#pragma GCC unroll 16
                for (int at = 0; at < kWide + kSharing - 1; at++) {
                    const auto v = hn::LoadU(d, x + i + 2 * first + at * lanes);
                    for (int m = 0; m < kSharing; m++)
                        if (const int j = at - m; j >= 0 && j < kWide)
                            sums[j] = hn::MulAdd(shared[m], v, sums[j]);
                }
            }
        for (; k < length; k++) {
            const auto tap = hn::Set(d, taps[k]);
            for (int j = 0; j < kWide; j++)
                sums[j] = hn::MulAdd(tap, hn::LoadU(d, x + i + 2 * k + j * lanes), sums[j]);
        }
        for (int j = 0; j < kWide; j++)
            hn::StoreU(sums[j], d, y + i + j * lanes);
    }
    return i;
}

void filter(const float* taps, int length, const cf* in, int count, cf* out, bool add)
{
    const float* x = floats(in);
    float* y = floats(out);
    int i = filter_blocks<8>(taps, length, x, 0, 2 * count, y, add);
    i = filter_blocks<1>(taps, length, x, i, 2 * count, y, add);
    for (; i < 2 * count; i++) {
        float sum = add ? y[i] : 0;
        for (int k = 0; k < length; k++)
            sum += taps[k] * x[i + 2 * k];
        y[i] = sum;
    }
}

cf dot(const cf* a, const cf* b, int count)
{
    cf sum = 0;
    int i = 0;
#if HWY_TARGET != HWY_SCALAR
    // The lanes of `straight` hold Re a Re b and Im a Im b in turn; those of `crossed`, the others.
    constexpr int kSets = 4;
    const hn::ScalableTag<float> d;
    const int step = hn::Lanes(d) / 2;
    hn::Vec<decltype(d)> straight[kSets], crossed[kSets];
    for (int j = 0; j < kSets; j++)
        straight[j] = crossed[j] = hn::Zero(d);
    for (; i + kSets * step <= count; i += kSets * step)
        for (int j = 0; j < kSets; j++) {
            const auto x = hn::LoadU(d, floats(a + i + j * step));
            const auto y = hn::LoadU(d, floats(b + i + j * step));
            straight[j] = hn::MulAdd(x, y, straight[j]);
            crossed[j] = hn::MulAdd(x, hn::Reverse2(d, y), crossed[j]);
        }
    for (int j = 1; j < kSets; j++) {
        straight[0] = hn::Add(straight[0], straight[j]);
        crossed[0] = hn::Add(crossed[0], crossed[j]);
    }
    sum = {hn::GetLane(hn::SumOfLanes(d, hn::OddEven(hn::Neg(straight[0]), straight[0]))),
           hn::GetLane(hn::SumOfLanes(d, crossed[0]))};
#endif
    for (; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/// Moves a complex sample as one word, which the compiler vectorises well.
HWY_INLINE void move(const cf* from, cf* to)
{
    uint64_t word;
    std::memcpy(&word, from, sizeof word);
    std::memcpy(static_cast<void*>(to), &word, sizeof word);
}

void interleave(const cf* HWY_RESTRICT in, size_t stride, int ways, int count, cf* HWY_RESTRICT out)
{
    if (ways == 2)
        for (int i = 0; i < count; i++)
            move(in + i, out + 2 * i), move(in + stride + i, out + 2 * i + 1);
    else
        for (int k = 0; k < ways; k++)
            for (int i = 0; i < count; i++)
                out[i * ways + k] = in[k * stride + i];
}

int limit(cf* samples, int count)
{
    // The bits of positive floats order as the floats do, and integer maxima vectorise.
    int32_t highest = 0;
    for (int i = 0; i < 2 * count; i++) {
        int32_t bits;
        std::memcpy(&bits, floats(samples) + i, sizeof bits);
        highest = std::max(highest, bits & 0x7FFFFFFF);
    }
    constexpr int32_t kOne = 0x3F800000;
    int limited = 0;
    for (int i = 0; highest > kOne && i < count; i++) {
        const cf held(std::clamp(samples[i].real(), -1.f, 1.f),
                      std::clamp(samples[i].imag(), -1.f, 1.f));
        limited += held != samples[i];
        samples[i] = held;
    }
    return limited;
}

float peak_power(const cf* in, int streams, size_t stride, int count)
{
    float peak = 0;
    int i = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::ScalableTag<float> d;
    const int step = hn::Lanes(d) / 2;
    auto peaks = hn::Zero(d);
    for (; i + 4 * step <= count; i += 4 * step) {
        hn::Vec<decltype(d)> squares[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
#pragma GCC unroll 1
        for (int k = 0; k < streams; k++)
            for (int j = 0; j < 4; j++) {
                const auto v = hn::LoadU(d, floats(in + k * stride + i + j * step));
                squares[j] = hn::MulAdd(v, v, squares[j]);
            }
        for (const auto& parts : squares)
            peaks = hn::Max(peaks, hn::Add(parts, hn::Reverse2(d, parts)));
    }
    peak = hn::GetLane(hn::MaxOfLanes(d, peaks));
#endif
    for (; i < count; i++) {
        float power = 0;
        for (int k = 0; k < streams; k++)
            power += std::norm(in[k * stride + i]);
        peak = std::max(peak, power);
    }
    return peak;
}

void deinterleave(const cf* HWY_RESTRICT in, int pairs, cf* HWY_RESTRICT even, cf* HWY_RESTRICT odd)
{
    for (int i = 0; i < pairs; i++)
        move(in + 2 * i, even + i), move(in + 2 * i + 1, odd + i);
}

void copy_finite(const cf* HWY_RESTRICT in, int count, cf* HWY_RESTRICT out)
{
    for (int i = 0; i < 2 * count; i++)
        floats(out)[i] = std::abs(floats(in)[i]) < 1e12f ? floats(in)[i] : 0;
}

void correct(const cf* HWY_RESTRICT in, int count, cf offset, cf image, float scale,
             cf* HWY_RESTRICT out)
{
    const float a = scale * (1 - image.real()), b = -scale * image.imag();
    const float c = scale * (1 + image.real());
    for (int i = 0; i < count; i++) {
        const float re = floats(in)[2 * i] - offset.real();
        const float im = floats(in)[2 * i + 1] - offset.imag();
        floats(out)[2 * i] = a * re + b * im;
        floats(out)[2 * i + 1] = b * re + c * im;
    }
}

Moments moments(const cf* in, int count)
{
    // Sums are taken about the first sample, so a large offset costs no precision.
    const float re0 = in[0].real(), im0 = in[0].imag();
    double sums[5] = {}; // of re, im, re^2, im^2 and re im
    int i = 0;
#if HWY_TARGET != HWY_SCALAR
    // Even lanes hold real parts. Three sets of sums hide the adder's latency.
    constexpr int kSets = 3;
    const hn::ScalableTag<float> d;
    const int step = hn::Lanes(d) / 2;
    const auto origin = hn::OddEven(hn::Set(d, im0), hn::Set(d, re0));
    hn::Vec<decltype(d)> plain[kSets], squared[kSets], crossed[kSets];
    for (int j = 0; j < kSets; j++)
        plain[j] = squared[j] = crossed[j] = hn::Zero(d);
    for (; i + kSets * step <= count; i += kSets * step)
        for (int j = 0; j < kSets; j++) {
            const auto v = hn::Sub(hn::LoadU(d, floats(in + i + j * step)), origin);
            plain[j] = hn::Add(plain[j], v);
            squared[j] = hn::MulAdd(v, v, squared[j]);
            crossed[j] = hn::MulAdd(v, hn::Reverse2(d, v), crossed[j]);
        }
    const auto total = [&](auto v) HWY_ATTR { return hn::GetLane(hn::SumOfLanes(d, v)); };
    for (int j = 0; j < kSets; j++) {
        sums[0] += total(hn::OddEven(hn::Zero(d), plain[j]));
        sums[1] += total(hn::OddEven(plain[j], hn::Zero(d)));
        sums[2] += total(hn::OddEven(hn::Zero(d), squared[j]));
        sums[3] += total(hn::OddEven(squared[j], hn::Zero(d)));
        sums[4] += total(crossed[j]) / 2;
    }
#endif
    for (; i < count; i++) {
        const double re = in[i].real() - re0, im = in[i].imag() - im0;
        sums[0] += re;
        sums[1] += im;
        sums[2] += re * re;
        sums[3] += im * im;
        sums[4] += re * im;
    }
    double means[5];
    for (int m = 0; m < 5; m++)
        means[m] = sums[m] / count;
    const cd mean(means[0], means[1]);
    return {mean + cd(re0, im0), means[2] + means[3] - std::norm(mean),
            cd(means[2] - means[3], 2 * means[4]) - mean * mean};
}

/// Sums are kept in this many lanes, since the compiler may not reorder a single one.
constexpr int kSums = 16;

cf timing_line(const cf* in, int symbols)
{
    // In each group of four floats, two belong to the even sample and two to the odd one.
    const float* x = floats(in);
    float power[kSums] = {}, lag[kSums] = {};
    int i = 0;
    for (; i + kSums <= 4 * symbols; i += kSums)
#pragma GCC unroll 1
        for (int lane = 0; lane < kSums; lane++) {
            power[lane] += x[i + lane] * x[i + lane];
            lag[lane] += x[i + lane] * x[i + lane + 2];
        }
    for (; i < 4 * symbols; i++)
        power[i % 4] += x[i] * x[i], lag[i % 4] += x[i] * x[i + 2];
    cf line = 0;
    for (int lane = 0; lane < kSums; lane++)
        line += cf(power[lane], lag[lane]) * (lane & 2 ? -1.f : 1.f);
    return line;
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(mix);
void mix(const cf* weights, int terms, const cf* in, size_t stride, int count, cf* out)
{
    HWY_DYNAMIC_DISPATCH(mix)(weights, terms, in, stride, count, out);
}

HWY_EXPORT(mix_rows);
void mix_rows(const cf* weights, int rows, int terms, const cf* in, size_t stride, int count,
              cf* const* outputs, size_t offset)
{
    HWY_DYNAMIC_DISPATCH(mix_rows)(weights, rows, terms, in, stride, count, outputs, offset);
}

HWY_EXPORT(filter);
void filter(const float* taps, int length, const cf* in, int count, cf* out, bool add)
{
    HWY_DYNAMIC_DISPATCH(filter)(taps, length, in, count, out, add);
}

HWY_EXPORT(dot);
cf dot(const cf* a, const cf* b, int count) { return HWY_DYNAMIC_DISPATCH(dot)(a, b, count); }

HWY_EXPORT(interleave);
void interleave(const cf* in, size_t stride, int ways, int count, cf* out)
{
    HWY_DYNAMIC_DISPATCH(interleave)(in, stride, ways, count, out);
}

HWY_EXPORT(limit);
int limit(cf* samples, int count) { return HWY_DYNAMIC_DISPATCH(limit)(samples, count); }

HWY_EXPORT(peak_power);
float peak_power(const cf* in, int streams, size_t stride, int count)
{
    return HWY_DYNAMIC_DISPATCH(peak_power)(in, streams, stride, count);
}

HWY_EXPORT(deinterleave);
void deinterleave(const cf* in, int pairs, cf* even, cf* odd)
{
    HWY_DYNAMIC_DISPATCH(deinterleave)(in, pairs, even, odd);
}

HWY_EXPORT(copy_finite);
void copy_finite(const cf* in, int count, cf* out)
{
    HWY_DYNAMIC_DISPATCH(copy_finite)(in, count, out);
}

HWY_EXPORT(correct);
void correct(const cf* in, int count, cf offset, cf image, float scale, cf* out)
{
    HWY_DYNAMIC_DISPATCH(correct)(in, count, offset, image, scale, out);
}

HWY_EXPORT(moments);
Moments moments(const cf* in, int count) { return HWY_DYNAMIC_DISPATCH(moments)(in, count); }

HWY_EXPORT(timing_line);
cf timing_line(const cf* in, int symbols) { return HWY_DYNAMIC_DISPATCH(timing_line)(in, symbols); }

} // namespace gr::sbfcast::dsp
#endif
