// SPDX-License-Identifier: GPL-3.0-or-later
// spread() of weights.h: symbols times their draws. Highway compiles it once for each instruction
// set. Under Alamouti, with p and q the two columns of a, a stream's two slots carry
//
//     p s - q t*   and   p t + q s*
#include "beam/draws.h"
#include "beam/weights.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/spread.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;
constexpr Floats d;

/// A complex value in each lane.
struct Parts {
    hn::Vec<Floats> re, im;
};

/// An implicit constructor would be compiled for no instruction set, which fails on Arm.
HWY_INLINE Parts zeros() { return {hn::Zero(d), hn::Zero(d)}; }

HWY_INLINE Parts load(const Row& row, int i)
{
    return {hn::Load(d, row.re + i), hn::Load(d, row.im + i)};
}

HWY_INLINE Parts times(Parts a, Parts b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

/// sum + a b
HWY_INLINE Parts add_product(Parts sum, Parts a, Parts b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

void spread_singles(const Row* a, int rank, const float* symbols, cf* beams, size_t stride)
{
    for (int i = 0; i < kTile; i += hn::Lanes(d)) {
        Parts s = zeros();
        hn::LoadInterleaved2(d, symbols + 2 * i, s.re, s.im);
        for (int k = 0; k < rank; k++) {
            const Parts u = times(load(a[k], i), s);
            hn::StoreInterleaved2(u.re, u.im, d, reinterpret_cast<float*>(beams + k * stride + i));
        }
    }
}

void spread_pairs(const Row* a, int rank, const float* symbols, cf* beams, size_t stride)
{
    for (int i = 0; i < kTile; i += hn::Lanes(d)) {
        Parts s = zeros();
        Parts t = zeros();
        hn::LoadInterleaved4(d, symbols + 4 * i, s.re, s.im, t.re, t.im);
        const Parts minus_t_conjugate{hn::Neg(t.re), t.im};
        const Parts s_conjugate{s.re, hn::Neg(s.im)};
        for (int k = 0; k < rank; k++) {
            const Parts p = load(a[k], i);
            const Parts q = load(a[rank + k], i);
            const Parts u = add_product(times(p, s), q, minus_t_conjugate);
            const Parts v = add_product(times(p, t), q, s_conjugate);
            float* out = reinterpret_cast<float*>(beams + k * stride + 2 * i);
            hn::StoreInterleaved4(u.re, u.im, v.re, v.im, d, out);
        }
    }
}

/// One pair of streams carries scale (s, t) and scale (-t*, s*).
HWY_INLINE void place_pair(const float* HWY_RESTRICT st, float scale, cf* first, cf* second)
{
    float* HWY_RESTRICT p = reinterpret_cast<float*>(first);
    float* HWY_RESTRICT q = reinterpret_cast<float*>(second);
    constexpr float kSigns[] = {-1, 1, 1, -1};
    for (int j = 0; j < 4; j++)
        p[j] = scale * st[j];
    for (int j = 0; j < 4; j++)
        q[j] = scale * kSigns[j] * st[j ^ 2];
}

/// Fixed beams and codebooks have an a that is nearly all zeros, so it is never written out.
void spread_tile(const Law& law, uint32_t frame, uint32_t first_draw, const cf* symbols, cf* beams,
                 size_t stride)
{
    const float* parts = reinterpret_cast<const float*>(symbols);
    if (law.draw() == Draw::fixed && !law.alamouti()) {
        std::copy_n(symbols, kTile, beams);
    } else if (law.draw() == Draw::fixed) {
        for (int i = 0; i < kTile; i++)
            place_pair(parts + 4 * i, 1, beams + 2 * i, beams + stride + 2 * i);
    } else if (law.draw() == Draw::codebook) {
        uint8_t pairs[kTile];
        dsp::shuffle(law, frame, first_draw, pairs);
        for (int k = 0; k < law.rank; k++)
            std::fill_n(reinterpret_cast<float*>(beams + k * stride), 4 * kTile, 0.f);
        const float scale = std::sqrt(law.rank / 2.f);
        for (int i = 0; i < kTile; i++) {
            cf* first = beams + 2 * (pairs[i] * stride + i);
            place_pair(parts + 4 * i, scale, first, first + stride);
        }
    } else {
        Row a[2 * kMaxRank];
        dsp::draw(law, frame, first_draw, a);
        (law.alamouti() ? spread_pairs : spread_singles)(a, law.rank, parts, beams, stride);
    }
}

} // namespace

void spread_tiles(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count,
                  cf* beams, size_t stride)
{
    const bool pairs = law.alamouti();
    const int size = kTile << pairs;
    int done = 0;
    for (; done + size <= count; done += size)
        spread_tile(law, frame, (first + done) >> pairs, symbols + done, beams + done, stride);
    if (done == count)
        return;

    // The rest is padded to a tile with zeros. `storage` is of floats so that it is not cleared.
    cf padded[2 * kTile];
    alignas(64) float storage[4 * kTile * kMaxRank];
    cf* tile = reinterpret_cast<cf*>(storage);
    std::copy(symbols + done, symbols + count, padded);
    spread_tile(law, frame, (first + done) >> pairs, padded, tile, size);
    for (int k = 0; k < law.rank; k++)
        std::copy_n(tile + k * size, count - done, beams + k * stride + done);
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(spread_tiles);
void spread(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count, cf* beams,
            size_t stride)
{
    HWY_DYNAMIC_DISPATCH(spread_tiles)(law, frame, first, symbols, count, beams, stride);
}

} // namespace gr::sbfcast::dsp
#endif
