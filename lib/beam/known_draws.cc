// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles this file once for each instruction set, and the compiler vectorises the loops.
#include "beam/known_draws.h"

#include "beam/weights.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/known_draws.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {

/// Keeps a gain of zero from being a divisor.
constexpr float kTiny = 1e-30f;

void equalise_singles(const float* HWY_RESTRICT y, const float* HWY_RESTRICT c, int count,
                      float* HWY_RESTRICT symbols, float* HWY_RESTRICT gains)
{
    for (int i = 0; i < count; i++) {
        const int re = 2 * i, im = re + 1;
        gains[i] = c[re] * c[re] + c[im] * c[im];
        const float inverse = 1 / (gains[i] + kTiny);
        symbols[re] = inverse * (c[re] * y[re] + c[im] * y[im]);
        symbols[im] = inverse * (c[re] * y[im] - c[im] * y[re]);
    }
}

/// s1 = (c1* y1 + c2 y2*) / gain and s2 = (c1* y2 - c2 y1*) / gain, with gain = |c1|^2 + |c2|^2.
void equalise_pairs(const float* HWY_RESTRICT ys, const float* HWY_RESTRICT cs, int pairs,
                    float* HWY_RESTRICT symbols, float* HWY_RESTRICT gains)
{
    for (int i = 0; i < pairs; i++) {
        const float* y = ys + 4 * i;
        const float* c = cs + 4 * i;
        const float gain = c[0] * c[0] + c[1] * c[1] + c[2] * c[2] + c[3] * c[3];
        const float inverse = 1 / (gain + kTiny);
        symbols[4 * i] = inverse * (c[0] * y[0] + c[1] * y[1] + c[2] * y[2] + c[3] * y[3]);
        symbols[4 * i + 1] = inverse * (c[0] * y[1] - c[1] * y[0] + c[3] * y[2] - c[2] * y[3]);
        symbols[4 * i + 2] = inverse * (c[0] * y[2] + c[1] * y[3] - c[2] * y[0] - c[3] * y[1]);
        symbols[4 * i + 3] = inverse * (c[0] * y[3] - c[1] * y[2] - c[3] * y[0] + c[2] * y[1]);
        gains[2 * i] = gain;
        gains[2 * i + 1] = gain;
    }
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

void draw_coefficients(const Law& law, uint32_t frame, uint32_t first, int count, cf* a)
{
    // Spreading 1, or the pair (1, 0), leaves the coefficients themselves.
    std::vector<cf> unit(count);
    for (int t = 0; t < count; t += law.alamouti() ? 2 : 1)
        unit[t] = 1;
    spread(law, frame, first, unit.data(), count, a, count);
}

HWY_EXPORT(equalise_singles);
HWY_EXPORT(equalise_pairs);
void equalise(const cf* y, const cf* c, bool pairs, int count, cf* symbols, float* gains)
{
    const auto kernel =
        pairs ? HWY_DYNAMIC_DISPATCH(equalise_pairs) : HWY_DYNAMIC_DISPATCH(equalise_singles);
    kernel(reinterpret_cast<const float*>(y), reinterpret_cast<const float*>(c), count >> pairs,
           reinterpret_cast<float*>(symbols), gains);
}

} // namespace gr::sbfcast::dsp
#endif
