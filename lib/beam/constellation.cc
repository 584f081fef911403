// SPDX-License-Identifier: GPL-3.0-or-later
#include "beam/constellation.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/constellation.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {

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

void map_bits(const uint8_t* HWY_RESTRICT bits, int bits_per_symbol, int count,
              float* HWY_RESTRICT out)
{
    if (bits_per_symbol == 1)
        for (int i = 0; i < count; i++)
            out[2 * i] = 2 * bits[i] - 1, out[2 * i + 1] = 0;
    else if (bits_per_symbol == 2)
        map_axes<1>(bits, count, out);
    else if (bits_per_symbol == 4)
        map_axes<2>(bits, count, out);
    else
        map_axes<3>(bits, count, out);
}

void demap(const float* HWY_RESTRICT in, const float* HWY_RESTRICT gains, float scale,
           int bits_per_symbol, int count, float* HWY_RESTRICT llrs)
{
    if (bits_per_symbol == 1)
        for (int i = 0; i < count; i++)
            llrs[i] = 4 * scale * gains[i] * in[2 * i];
    else if (bits_per_symbol == 2)
        demap_axes<1>(in, gains, scale, count, llrs);
    else if (bits_per_symbol == 4)
        demap_axes<2>(in, gains, scale, count, llrs);
    else
        demap_axes<3>(in, gains, scale, count, llrs);
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(map_bits);
void map_bits(const uint8_t* bits, int bits_per_symbol, int count, cf* symbols)
{
    HWY_DYNAMIC_DISPATCH(map_bits)(bits, bits_per_symbol, count, reinterpret_cast<float*>(symbols));
}

HWY_EXPORT(demap);
void demap(const cf* symbols, const float* gains, float scale, int bits_per_symbol, int count,
           float* llrs)
{
    const float* in = reinterpret_cast<const float*>(symbols);
    HWY_DYNAMIC_DISPATCH(demap)(in, gains, scale, bits_per_symbol, count, llrs);
}

} // namespace gr::sbfcast::dsp
#endif
