// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/constellation.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/constellation.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Half the distance between levels, with kBits on each of two axes.
template <int kBits>
HWY_INLINE float unit()
{
    return std::sqrt(1.5f / ((1 << 2 * kBits) - 1));
}

template <int kBits>
void map_axes(const uint8_t* HWY_RESTRICT bits, int count, float* HWY_RESTRICT out)
{
    for (int i = 0; i < 2 * count; i++) {
        int index = 0, binary = 0;
        for (int b = 0; b < kBits; b++) {
            binary ^= bits[i * kBits + b];
            index = 2 * index + binary;
        }
        out[i] = (2 * index - ((1 << kBits) - 1)) * unit<kBits>();
    }
}

/// A Gray axis folds: each bit is the sign of x, and the next sees 2^k - |x|. The max-log LLR
/// of the sign is 4 x, and grows by 4 for each unit past each further decision boundary.
template <int kBits>
HWY_INLINE void demap_axis(float x, float weight, float* llrs)
{
    for (int b = 0; b < kBits; b++) {
        const int levels = 1 << (kBits - 1 - b);
        const float size = std::abs(x);
        float sum = size;
        for (int boundary = 1; boundary < levels; boundary++) {
            const float past = size - 2 * boundary;
            sum += 0.5f * (past + std::abs(past));
        }
        llrs[b] = std::copysign(sum, x) * weight;
        x = levels - size;
    }
}

template <int kBits>
void demap_axes(const float* HWY_RESTRICT in, const float* HWY_RESTRICT gains, float scale,
                int count, float* HWY_RESTRICT llrs)
{
    const float inverse = 1 / unit<kBits>(), factor = 4 * scale / (inverse * inverse);
    // An axis at a time, since the compiler cannot vectorise stores of a whole symbol's six bits.
    constexpr int kChunk = 128;
    float weights[2 * kChunk];
    for (int done = 0; done < count; done += kChunk) {
        const int size = std::min(count - done, kChunk);
        for (int i = 0; i < size; i++)
            weights[2 * i] = weights[2 * i + 1] = factor * gains[done + i];
        const float* axes = in + 2 * done;
        float* out = llrs + 2 * done * kBits;
        for (int i = 0; i < 2 * size; i++)
            demap_axis<kBits>(axes[i] * inverse, weights[i], out + i * kBits);
    }
}

/// For any levels, by a table.
template <int kBits>
void map_levels(const uint8_t* HWY_RESTRICT bits, const float* levels, int count,
                float* HWY_RESTRICT out)
{
    constexpr int kHalf = 1 << (kBits - 1);
    float by_label[2 * kHalf];
    for (int n = 0; n < 2 * kHalf; n++)
        by_label[n ^ n >> 1] = n < kHalf ? -levels[kHalf - 1 - n] : levels[n - kHalf];
    for (int i = 0; i < 2 * count; i++) {
        int label = 0;
        for (int b = 0; b < kBits; b++)
            label = 2 * label + bits[i * kBits + b];
        out[i] = by_label[label];
    }
}

/// For any levels. The max-log LLR is the SNR times the least cost of a level whose bit is 0, less
/// that of one whose bit is 1. Level l costs (x - l)^2 - x^2 = l^2 - 2 l x. Only the first bit
/// tells x from -x, so the others need only |x| and the positive levels.
template <int kBits>
void demap_levels(const float* HWY_RESTRICT in, const float* HWY_RESTRICT gains, float scale,
                  const float* HWY_RESTRICT levels, int count, float* HWY_RESTRICT llrs)
{
    constexpr int kHalf = 1 << (kBits - 1), kChunk = 64;
    const hn::CappedTag<float, 16> d;
    float axes[2 * kChunk] = {}, snrs[2 * kChunk] = {}, by_bit[kBits][2 * kChunk];
    for (int done = 0; done < count; done += kChunk) {
        const int size = std::min(count - done, kChunk);
        std::copy_n(in + 2 * done, 2 * size, axes);
        for (int i = 0; i < size; i++)
            snrs[2 * i] = snrs[2 * i + 1] = scale * gains[done + i];
        for (int i = 0; i < 2 * size; i += hn::Lanes(d)) {
            const auto x = hn::LoadU(d, axes + i), snr = hn::LoadU(d, snrs + i);
            const auto cost = [&](float level) HWY_ATTR {
                return hn::MulAdd(hn::Abs(x), hn::Set(d, -2 * level), hn::Set(d, level * level));
            };
            hn::Vec<decltype(d)> costs[kHalf];
#pragma GCC unroll 16
            for (int k = 0; k < kHalf; k++)
                costs[k] = cost(levels[k]);
                // From the last bit on. Neighbours then differ in no bit that is left, and merge.
#pragma GCC unroll 4
            for (int b = kBits - 1; b > 0; b--) {
                const int n = 1 << b;
                const auto bit_of = [n](int k) { return ((n + k) ^ (n + k) >> 1) & 1; };
                hn::Vec<decltype(d)> least[2] = {costs[bit_of(0)], costs[bit_of(1)]};
#pragma GCC unroll 16
                for (int k = 2; k < n; k++)
                    least[bit_of(k)] = hn::Min(least[bit_of(k)], costs[k]);
                hn::StoreU(hn::Mul(snr, hn::Sub(least[0], least[1])), d, by_bit[b] + i);
#pragma GCC unroll 8
                for (int k = 0; k < n / 2; k++)
                    costs[k] = hn::Min(costs[2 * k], costs[2 * k + 1]);
            }
            const auto sign = hn::CopySign(hn::Sub(cost(-levels[0]), costs[0]), x);
            hn::StoreU(hn::Mul(snr, sign), d, by_bit[0] + i);
        }
        float* out = llrs + 2 * done * kBits;
        for (int i = 0; i < 2 * size; i++)
            for (int b = 0; b < kBits; b++)
                out[i * kBits + b] = by_bit[b][i];
    }
}

void map_bits(const uint8_t* HWY_RESTRICT bits, const Modulation& modulation, int count,
              float* HWY_RESTRICT out)
{
    if (modulation.bits == 1)
        for (int i = 0; i < count; i++)
            out[2 * i] = 2 * bits[i] - 1, out[2 * i + 1] = 0;
    else if (modulation.bits == 2)
        map_axes<1>(bits, count, out);
    else if (modulation.bits == 4)
        map_axes<2>(bits, count, out);
    else if (modulation.bits == 6 && modulation.even)
        map_axes<3>(bits, count, out);
    else if (modulation.bits == 6)
        map_levels<3>(bits, modulation.levels.data(), count, out);
    else if (modulation.bits == 8)
        map_levels<4>(bits, modulation.levels.data(), count, out);
    else
        map_levels<5>(bits, modulation.levels.data(), count, out);
}

void demap(const float* HWY_RESTRICT in, const float* HWY_RESTRICT gains, float scale,
           const Modulation& modulation, int count, float* HWY_RESTRICT llrs)
{
    if (modulation.bits == 1)
        for (int i = 0; i < count; i++)
            llrs[i] = 4 * scale * gains[i] * in[2 * i];
    else if (modulation.bits == 2)
        demap_axes<1>(in, gains, scale, count, llrs);
    else if (modulation.bits == 4)
        demap_axes<2>(in, gains, scale, count, llrs);
    else if (modulation.bits == 6 && modulation.even)
        demap_axes<3>(in, gains, scale, count, llrs);
    else if (modulation.bits == 6)
        demap_levels<3>(in, gains, scale, modulation.levels.data(), count, llrs);
    else if (modulation.bits == 8)
        demap_levels<4>(in, gains, scale, modulation.levels.data(), count, llrs);
    else
        demap_levels<5>(in, gains, scale, modulation.levels.data(), count, llrs);
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

const Modulation& even_modulation(int bits)
{
    for (const Modulation& modulation : kModulations)
        if (modulation.even && modulation.bits == bits)
            return modulation;
    throw std::invalid_argument("a symbol has 1, 2, 4, 6, 8 or 10 bits");
}

HWY_EXPORT(map_bits);
void map_bits(const uint8_t* bits, const Modulation& modulation, int count, cf* symbols)
{
    HWY_DYNAMIC_DISPATCH(map_bits)(bits, modulation, count, reinterpret_cast<float*>(symbols));
}

HWY_EXPORT(demap);
void demap(const cf* symbols, const float* gains, float scale, const Modulation& modulation,
           int count, float* llrs)
{
    const float* in = reinterpret_cast<const float*>(symbols);
    HWY_DYNAMIC_DISPATCH(demap)(in, gains, scale, modulation, count, llrs);
}

} // namespace gr::sbfcast::dsp
#endif
