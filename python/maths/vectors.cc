// SPDX-License-Identifier: GPL-3.0-or-later
#include "vectors.h"

#include <algorithm>
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "vectors.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::maths::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<float, kLanes>;

float dot_kernel(const float* x, const float* y, int size)
{
    // Two sums, so that each need not wait for the other.
    const Tag d;
    const int lanes = hn::Lanes(d);
    auto even = hn::Zero(d);
    auto odd = hn::Zero(d);
    int i = 0;
    for (; i + 2 * lanes <= size; i += 2 * lanes) {
        even = hn::MulAdd(hn::LoadU(d, x + i), hn::LoadU(d, y + i), even);
        odd = hn::MulAdd(hn::LoadU(d, x + i + lanes), hn::LoadU(d, y + i + lanes), odd);
    }
    if (i < size)
        even = hn::MulAdd(hn::LoadU(d, x + i), hn::LoadU(d, y + i), even);
    return hn::GetLane(hn::SumOfLanes(d, hn::Add(even, odd)));
}

void blend_kernel(float a, const float* x, float b, const float* y, int size, float* out)
{
    const Tag d;
    for (int i = 0; i < size; i += hn::Lanes(d)) {
        const auto second = hn::Mul(hn::Set(d, b), hn::LoadU(d, y + i));
        hn::StoreU(hn::MulAdd(hn::Set(d, a), hn::LoadU(d, x + i), second), d, out + i);
    }
}

double soft_minimum_kernel(float* values, int size, float p)
{
    // exp(-12) is 6e-6 of the largest share.
    constexpr float kNegligible = -12;
    const Tag d;
    auto least = hn::LoadU(d, values);
    for (int i = 0; i < size; i += hn::Lanes(d))
        least = hn::Min(least, hn::LoadU(d, values + i));
    least = hn::MinOfLanes(d, least);
    auto sums = hn::Zero(d);
    for (int i = 0; i < size; i += hn::Lanes(d)) {
        const auto exponent = hn::Mul(hn::Set(d, p), hn::Sub(least, hn::LoadU(d, values + i)));
        const auto floor = hn::Set(d, kNegligible);
        const auto term = hn::Exp(d, hn::Max(exponent, floor));
        const auto kept = hn::IfThenZeroElse(hn::Lt(exponent, floor), term);
        sums = hn::Add(sums, kept);
        hn::StoreU(kept, d, values + i);
    }
    const float sum = hn::GetLane(hn::SumOfLanes(d, sums));
    blend_kernel(1 / sum, values, 0, values, size, values);
    return double(hn::GetLane(least)) - std::log(sum) / p;
}

} // namespace gr::sbfcast::maths::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::maths {
HWY_EXPORT(dot_kernel);
HWY_EXPORT(blend_kernel);
HWY_EXPORT(soft_minimum_kernel);

float dot(const float* x, const float* y, int size)
{
    return HWY_DYNAMIC_DISPATCH(dot_kernel)(x, y, size);
}

void blend(float a, const float* x, float b, const float* y, int size, float* out)
{
    HWY_DYNAMIC_DISPATCH(blend_kernel)(a, x, b, y, size, out);
}

double soft_minimum(Floats& values, int count, float p)
{
    std::fill(values.begin() + count, values.end(), std::numeric_limits<float>::infinity());
    return HWY_DYNAMIC_DISPATCH(soft_minimum_kernel)(values.data(), values.size(), p);
}

} // namespace gr::sbfcast::maths
#endif
