// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/sample_kernels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "front_end/sample_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kPowerBlock>;
using Float = hn::Vec<Floats>;

HWY_INLINE Float all(float value) { return hn::Set(Floats(), value); }
HWY_INLINE Float load(const float* from) { return hn::LoadU(Floats(), from); }
HWY_INLINE float total(Float v) { return hn::GetLane(hn::SumOfLanes(Floats(), v)); }
HWY_INLINE int lanes() { return hn::Lanes(Floats()); }

void block_powers(const float* in, int blocks, cf offset, float* out)
{
    cf offsets[kPowerBlock];
    std::fill_n(offsets, kPowerBlock, offset);
    for (int b = 0; b < blocks; b++, in += 2 * kPowerBlock) {
        Float sum = all(0);
        for (int i = 0; i < 2 * kPowerBlock; i += lanes()) {
            const Float v = hn::Sub(load(in + i), load(reinterpret_cast<float*>(offsets) + i));
            sum = hn::MulAdd(v, v, sum);
        }
        out[b] = total(sum) / kPowerBlock;
    }
}

/// From x to the nearest level of its axis.
HWY_INLINE Float from_level(Float x, const Modulation& modulation)
{
    Float least = hn::Abs(hn::Sub(hn::Abs(x), all(modulation.levels[0])));
    for (int k = 1; k < positive_levels(modulation); k++)
        least = hn::Min(least, hn::Abs(hn::Sub(hn::Abs(x), all(modulation.levels[k]))));
    return least;
}

void decision_errors(const float* symbols, const float* gains, const Modulation& modulation,
                     int blocks, float* out)
{
    for (int b = 0; b < blocks; b++) {
        Float sum = all(0);
        for (int t = b * kPowerBlock; t < (b + 1) * kPowerBlock; t += lanes()) {
            Float i, q;
            hn::LoadInterleaved2(Floats(), symbols + 2 * t, i, q);
            i = from_level(i, modulation);
            q = modulation.bits > 1 ? from_level(q, modulation) : q;
            sum = hn::MulAdd(load(gains + t), hn::MulAdd(i, i, hn::Mul(q, q)), sum);
        }
        out[b] = total(sum) / kPowerBlock;
    }
}

float share_on_rails(const float* in, int count, const std::vector<Span>& bursts)
{
    // In values, and cut to whole vectors.
    std::vector<Span> gaps;
    int start = 0;
    const auto add_gap = [&](int end) {
        gaps.push_back({start, end - (end - start) % kPowerBlock});
    };
    for (const Span& burst : bursts) {
        add_gap(std::min(2 * burst.start, count));
        start = std::max(start, 2 * burst.end);
    }
    add_gap(count);

    Float high = all(-INFINITY), low = all(INFINITY);
    for (const Span gap : gaps)
        for (int i = gap.start; i < gap.end; i += lanes()) {
            high = hn::Max(high, load(in + i));
            low = hn::Min(low, load(in + i));
        }
    const float highest = hn::GetLane(hn::MaxOfLanes(Floats(), high));
    const float lowest = hn::GetLane(hn::MinOfLanes(Floats(), low));
    int hits = 0;
    for (const Span gap : gaps)
        for (int i = gap.start; i < gap.end; i++)
            hits += (in[i] == highest) | (in[i] == lowest);
    return highest > lowest ? float(hits - 2) / count : 0;
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

float decision_error(cf symbol, const Modulation& modulation)
{
    const auto from_level = [&](float value) {
        float least = INFINITY;
        for (int k = 0; k < positive_levels(modulation); k++)
            least = std::min(least, std::abs(std::abs(value) - modulation.levels[k]));
        return least;
    };
    const float q = modulation.bits > 1 ? from_level(symbol.imag()) : symbol.imag();
    return std::norm(cf(from_level(symbol.real()), q));
}

static const float* parts(const cf* values) { return reinterpret_cast<const float*>(values); }

HWY_EXPORT(block_powers);
void block_powers(const cf* in, int blocks, cf offset, float* out)
{
    HWY_DYNAMIC_DISPATCH(block_powers)(parts(in), blocks, offset, out);
}

HWY_EXPORT(decision_errors);
void decision_errors(const cf* symbols, const float* gains, const Modulation& modulation,
                     int blocks, float* out)
{
    HWY_DYNAMIC_DISPATCH(decision_errors)(parts(symbols), gains, modulation, blocks, out);
}

HWY_EXPORT(share_on_rails);
float share_on_rails(const cf* in, int count, const std::vector<Span>& bursts)
{
    return HWY_DYNAMIC_DISPATCH(share_on_rails)(parts(in), 2 * count, bursts);
}

} // namespace gr::sbfcast::dsp
#endif
