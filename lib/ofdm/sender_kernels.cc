// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles this file once for each instruction set.
#include "ofdm/sender_kernels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/sender_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::ofdm::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Four samples at most: a band may be that narrow.
using Floats = hn::CappedTag<float, 8>;

void transpose(const cf* in, int in_pitch, int rows, cf* out, int out_pitch)
{
#if HWY_TARGET == HWY_SCALAR
    for (int u = 0; u < rows; u++)
        for (int t = 0; t < kTurnedColumns; t++)
            out[t * out_pitch + u] = in[u * in_pitch + t];
#else
    // A value is one 64-bit lane, and each 128 bits of two vectors make a square of 2 x 2.
    const hn::CappedTag<uint64_t, kTurnedRows> values;
    const Floats d;
    constexpr int kRows = hn::MaxLanes(values);
    const auto load = [&](int u, int t) HWY_ATTR {
        const float* low = reinterpret_cast<const float*>(in + u * in_pitch + t);
        const float* high = low + 2 * (kRows - 2) * in_pitch;
        return hn::BitCast(
            values, hn::ConcatUpperLower(d, hn::LoadDup128(d, high), hn::LoadDup128(d, low)));
    };
    const auto store = [&](auto v, int u, int t) HWY_ATTR {
        hn::StoreU(hn::BitCast(d, v), d, reinterpret_cast<float*>(out + t * out_pitch + u));
    };
    for (int u = 0; u < rows; u += kRows) {
        for (int j = 0; j < kRows; j++)
            __builtin_prefetch(in + (u + j) * in_pitch + kTurnedColumns, 0, 2);
        for (int t = 0; t < kTurnedColumns; t += 2) {
            const auto even = load(u, t);
            const auto odd = load(u + 1, t);
            store(hn::InterleaveLower(values, even, odd), u, t);
            store(hn::InterleaveUpper(values, even, odd), u, t + 1);
        }
    }
#endif
}

/// Mixes kCount values. The products with the weights' real and imaginary parts are summed apart,
/// so that I and Q are swapped only once.
template <int kCount>
HWY_INLINE void mix_some(const cf* weights, int terms, const cf* streams, int pitch, cf* out)
{
#if HWY_TARGET == HWY_SCALAR
    std::fill_n(out, kCount, 0);
    for (int k = 0; k < terms; k++)
        for (int i = 0; i < kCount; i++)
            out[i] += weights[k] * streams[k * pitch + i];
#else
    const Floats d;
    constexpr int kLanes = hn::MaxLanes(d);
    constexpr int kVectors = 2 * kCount / kLanes;
    hn::Vec<Floats> by_real[kVectors], by_imaginary[kVectors];
    for (int j = 0; j < kVectors; j++)
        by_real[j] = by_imaginary[j] = hn::Zero(d);
    for (int k = 0; k < terms; k++) {
        const float* stream = reinterpret_cast<const float*>(streams + k * pitch);
        const auto real = hn::Set(d, weights[k].real());
        const auto imaginary = hn::Set(d, weights[k].imag());
        for (int j = 0; j < kVectors; j++) {
            const auto values = hn::LoadU(d, stream + j * kLanes);
            by_real[j] = hn::MulAdd(real, values, by_real[j]);
            by_imaginary[j] = hn::MulAdd(imaginary, values, by_imaginary[j]);
        }
    }
    const auto signs = hn::OddEven(hn::Set(d, 1), hn::Set(d, -1));
    for (int j = 0; j < kVectors; j++)
        hn::StoreU(hn::MulAdd(signs, hn::Reverse2(d, by_imaginary[j]), by_real[j]), d,
                   reinterpret_cast<float*>(out) + j * kLanes);
#endif
}

/// With kTerms other than 0, the loop over the terms unrolls.
template <int kTerms>
HWY_INLINE void mix_band(const BandMix band, const cf* streams, int pitch, cf* spectrum)
{
    constexpr int kStep = 4;
    static_assert(kStep - 1 <= kMixOverrun);
    const int terms = kTerms ? kTerms : band.terms;
    int i = band.first;
    streams += band.start;
    for (; band.end - i > 3 * kStep; i += 4 * kStep)
        mix_some<4 * kStep>(band.weights, terms, streams + i, pitch, spectrum + i);
    if (band.end - i > 2 * kStep)
        mix_some<3 * kStep>(band.weights, terms, streams + i, pitch, spectrum + i);
    else if (band.end - i > kStep)
        mix_some<2 * kStep>(band.weights, terms, streams + i, pitch, spectrum + i);
    else if (band.end > i)
        mix_some<kStep>(band.weights, terms, streams + i, pitch, spectrum + i);
}

void mix_bands(const BandMix* bands, int count, const cf* streams, int pitch, cf* spectrum)
{
    for (const BandMix* band = bands; band < bands + count; band++) {
        if (band->terms == 1)
            mix_band<1>(*band, streams, pitch, spectrum);
        else if (band->terms == 2)
            mix_band<2>(*band, streams, pitch, spectrum);
        else if (band->terms == 3)
            mix_band<3>(*band, streams, pitch, spectrum);
        else
            mix_band<0>(*band, streams, pitch, spectrum);
    }
}

/// Moving the spectrum by half the bins has turned every odd sample over. This turns it back.
constexpr float sign_of(int part) { return part & 2 ? -1 : 1; }

/// Copies an even number of samples with those signs, and returns the largest I or Q.
HWY_INLINE float copy_turned(const float* HWY_RESTRICT in, int samples, float* HWY_RESTRICT out)
{
    int i = 0;
    float peak = 0;
#if HWY_TARGET != HWY_SCALAR
    const Floats d;
    constexpr int kLanes = hn::MaxLanes(d);
    alignas(32) constexpr float kSigns[] = {1, 1, -1, -1, 1, 1, -1, -1};
    const auto signs = hn::Load(d, kSigns);
    auto peaks = hn::Zero(d);
#pragma GCC unroll 4
    for (; i + kLanes <= 2 * samples; i += kLanes) {
        const auto values = hn::LoadU(d, in + i);
        peaks = hn::Max(peaks, hn::Abs(values));
        hn::StoreU(hn::Mul(signs, values), d, out + i);
    }
    peak = hn::GetLane(hn::MaxOfLanes(d, peaks));
#endif
    for (; i < 2 * samples; i++) {
        peak = std::max(peak, std::abs(in[i]));
        out[i] = sign_of(i) * in[i];
    }
    return peak;
}

/// For each I and Q of a ramp: its weight, with the sign.
constexpr auto ramp(bool up)
{
    std::array<float, 2 * kRamp> weights{};
    for (int i = 0; i < 2 * kRamp; i++)
        weights[i] = sign_of(i) * (up ? rising(i / 2) : 1 - rising(i / 2));
    return weights;
}

bool shape_symbol(const float* HWY_RESTRICT transformed, int size, int prefix,
                  float* HWY_RESTRICT overlap, float* HWY_RESTRICT samples)
{
    static constexpr auto kUp = ramp(true), kDown = ramp(false);
    const float* end = transformed + 2 * (size - prefix);
    int loud = 0;
#pragma GCC unroll 1
    for (int i = 0; i < 2 * kRamp; i++) {
        samples[i] = kUp[i] * end[i] + overlap[i];
        overlap[i] = kDown[i] * transformed[i];
        loud |= std::abs(samples[i]) > 1;
    }
    copy_turned(end + 2 * kRamp, prefix - kRamp, samples + 2 * kRamp);
    return copy_turned(transformed, size, samples + 2 * prefix) > 1 || loud;
}

} // namespace gr::sbfcast::dsp::ofdm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp::ofdm {

HWY_EXPORT(transpose);
void transpose(const cf* in, int in_pitch, int rows, cf* out, int out_pitch)
{
    HWY_DYNAMIC_DISPATCH(transpose)(in, in_pitch, rows, out, out_pitch);
}

HWY_EXPORT(mix_bands);
void mix_bands(const BandMix* bands, int count, const cf* streams, int pitch, cf* spectrum)
{
    HWY_DYNAMIC_DISPATCH(mix_bands)(bands, count, streams, pitch, spectrum);
}

HWY_EXPORT(shape_symbol);
bool shape_symbol(const cf* transformed, const Numerology& numerology, cf* overlap, cf* samples)
{
    return HWY_DYNAMIC_DISPATCH(shape_symbol)(
        reinterpret_cast<const float*>(transformed), numerology.fft_size, numerology.prefix,
        reinterpret_cast<float*>(overlap), reinterpret_cast<float*>(samples));
}

} // namespace gr::sbfcast::dsp::ofdm
#endif
