// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles the kernel once for each instruction set.
#include "beam/soft_symbols.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/soft_symbols.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr int kChunk = 64;
/// A level that is less likely than exp(-this) times the nearest counts as that likely.
constexpr float kFarthest = 30;

/// Replaces each value of one axis by the mean of its level, and adds the mean square to `powers`.
void soften_axis(float* values, const float* snrs, const std::vector<float>& levels, float* powers)
{
    const hn::CappedTag<float, kChunk> d;
    for (int i = 0; i < kChunk; i += hn::Lanes(d)) {
        const auto value = hn::LoadU(d, values + i);
        const auto snr = hn::LoadU(d, snrs + i);
        const auto cost_of = [&](size_t n) HWY_ATTR {
            const auto distance = hn::Sub(value, hn::Set(d, levels[n]));
            return hn::Mul(hn::Mul(snr, distance), distance);
        };
        auto least = cost_of(0);
        for (size_t n = 1; n < levels.size(); n++)
            least = hn::Min(least, cost_of(n));

        auto total = hn::Zero(d);
        auto sum = hn::Zero(d);
        auto squares = hn::Zero(d);
        for (size_t n = 0; n < levels.size(); n++) {
            const auto level = hn::Set(d, levels[n]);
            const auto odds =
                hn::Exp(d, hn::Max(hn::Sub(least, cost_of(n)), hn::Set(d, -kFarthest)));
            total = hn::Add(total, odds);
            sum = hn::MulAdd(odds, level, sum);
            squares = hn::MulAdd(odds, hn::Mul(level, level), squares);
        }
        hn::StoreU(hn::Div(sum, total), d, values + i);
        hn::StoreU(hn::Add(hn::LoadU(d, powers + i), hn::Div(squares, total)), d, powers + i);
    }
}

void soft_symbols(const cf* symbols, const float* gains, float scale, const Modulation& modulation,
                  int count, cf* means, float* powers)
{
    std::vector<float> levels_i;
    for (int k = 0; k < positive_levels(modulation); k++)
        levels_i.insert(levels_i.end(), {modulation.levels[k], -modulation.levels[k]});
    // BPSK has one level on Q, which is 0.
    const std::vector<float> levels_q = modulation.bits > 1 ? levels_i : std::vector{0.f};
    for (int done = 0; done < count; done += kChunk) {
        const int size = std::min(count - done, kChunk);
        float re[kChunk] = {};
        float im[kChunk] = {};
        float snrs[kChunk] = {};
        float squares[kChunk] = {};
        for (int i = 0; i < size; i++) {
            re[i] = symbols[done + i].real();
            im[i] = symbols[done + i].imag();
            snrs[i] = scale * gains[done + i];
        }
        soften_axis(re, snrs, levels_i, squares);
        soften_axis(im, snrs, levels_q, squares);
        for (int i = 0; i < size; i++)
            means[done + i] = {re[i], im[i]};
        std::copy_n(squares, size, powers + done);
    }
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(soft_symbols);
void soft_symbols(const cf* symbols, const float* gains, float scale, const Modulation& modulation,
                  int count, cf* means, float* powers)
{
    HWY_DYNAMIC_DISPATCH(soft_symbols)
    (symbols, gains, scale, modulation, count, means, powers);
}

} // namespace gr::sbfcast::dsp
#endif
