// SPDX-License-Identifier: GPL-3.0-or-later
// Symbols meet their draws a tile at a time. Highway compiles this file once for each instruction
// set, and the compiler vectorises the fixed-length loops over a tile.
#include "beam/weights.h"

#include "beam/draws.h"
#include "beam/pairs.h"
#include "simd/kernels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/weights.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;

/// A tile's symbols, zero-padded: one row, or under Alamouti a row for each time slot.
HWY_INLINE void load(const cf* in, int count, bool pairs, Row& s, Row& t)
{
    const float* v = reinterpret_cast<const float*>(in);
    float padded[4 * kTile];
    if (count < (kTile << pairs)) {
        std::fill(std::copy_n(v, 2 * count, padded), std::end(padded), 0);
        v = padded;
    }
    const Floats d;
    for (int i = 0; i < kTile; i += hn::Lanes(d)) {
        hn::Vec<Floats> parts[4];
        if (pairs) {
            hn::LoadInterleaved4(d, v + 4 * i, parts[0], parts[1], parts[2], parts[3]);
            hn::Store(parts[2], d, t.re + i);
            hn::Store(parts[3], d, t.im + i);
        } else {
            hn::LoadInterleaved2(d, v + 2 * i, parts[0], parts[1]);
        }
        hn::Store(parts[0], d, s.re + i);
        hn::Store(parts[1], d, s.im + i);
    }
}

HWY_INLINE void store(const Row& s, const Row& t, bool pairs, cf* out, int count)
{
    alignas(64) float partial[4 * kTile];
    const bool whole = count == (kTile << pairs);
    float* HWY_RESTRICT v = whole ? reinterpret_cast<float*>(out) : partial;
    const Floats d;
    for (int i = 0; i < kTile; i += hn::Lanes(d)) {
        const auto re = hn::Load(d, s.re + i);
        const auto im = hn::Load(d, s.im + i);
        if (pairs)
            hn::StoreInterleaved4(re, im, hn::Load(d, t.re + i), hn::Load(d, t.im + i), d,
                                  v + 4 * i);
        else
            hn::StoreInterleaved2(re, im, d, v + 2 * i);
    }
    if (!whole)
        std::copy_n(partial, 2 * count, reinterpret_cast<float*>(out));
}

HWY_INLINE Row project(const cf* g, const Row* a, int r)
{
    Row c = {};
    for (int k = 0; k < r; k++) {
        const float re = g[k].real(), im = g[k].imag();
        for (int i = 0; i < kTile; i++) {
            c.re[i] += re * a[k].re[i] - im * a[k].im[i];
            c.im[i] += re * a[k].im[i] + im * a[k].re[i];
        }
    }
    return c;
}

/// c[i] += (start + i step) change[i]
HWY_INLINE void add_ramp(const Row& change, float start, float step, Row& c)
{
    for (int i = 0; i < kTile; i++) {
        c.re[i] += (start + i * step) * change.re[i];
        c.im[i] += (start + i * step) * change.im[i];
    }
}

void combine_tiles(const Law& law, const cf* g, uint32_t frame, uint32_t first, const cf* received,
                   int count, cf* symbols, float* gains, const cf* slope)
{
    const bool pairs = law.alamouti();
    Row a[2 * kMaxRank], y, z = {}, s, t;
    float gain[kTile], twice[2 * kTile];
    for (int done = 0; done < count; done += kTile << pairs) {
        const int n = std::min(count - done, kTile << pairs);
        draw(law, frame, (first + done) >> pairs, a);
        load(received + done, n, pairs, y, z);
        // Without Alamouti the second beam and slot are zero, and the same formula holds.
        Row p = project(g, a, law.rank);
        Row q = project(g, a + law.rank, pairs * law.rank);
        if (slope) {
            // A pair meets the channel of the moment between its two symbols.
            const float start = done + 0.5f * pairs;
            add_ramp(project(slope, a, law.rank), start, 1 + pairs, p);
            add_ramp(project(slope, a + law.rank, pairs * law.rank), start, 1 + pairs, q);
        }
        for (int i = 0; i < kTile; i++) {
            gain[i] = p.re[i] * p.re[i] + p.im[i] * p.im[i] + q.re[i] * q.re[i] + q.im[i] * q.im[i];
            const float inverse = 1 / (gain[i] + 1e-37f);
            s.re[i] = inverse * (p.re[i] * y.re[i] + p.im[i] * y.im[i] + q.re[i] * z.re[i] +
                                 q.im[i] * z.im[i]);
            s.im[i] = inverse * (p.re[i] * y.im[i] - p.im[i] * y.re[i] + q.im[i] * z.re[i] -
                                 q.re[i] * z.im[i]);
            t.re[i] = inverse * (p.re[i] * z.re[i] + p.im[i] * z.im[i] - q.re[i] * y.re[i] -
                                 q.im[i] * y.im[i]);
            t.im[i] = inverse * (p.re[i] * z.im[i] - p.im[i] * z.re[i] - q.im[i] * y.re[i] +
                                 q.re[i] * y.im[i]);
            twice[2 * i] = twice[2 * i + 1] = gain[i];
        }
        store(s, t, pairs, symbols + done, n);
        std::copy_n(pairs ? twice : gain, n, gains + done);
    }
}

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
HWY_EXPORT(combine_tiles);

void precode(const Design& design, uint32_t frame, uint32_t first, const cf* symbols, int count,
             cf* const* antennas)
{
    // Chunks are as long as the streams' room allows, since memory is written fastest in long runs.
    constexpr int kRoom = 128 * kMaxRank;
    constexpr int kLongest = 512;
    alignas(64) float storage[2 * kRoom];
    cf* beams = reinterpret_cast<cf*>(storage);
    const int r = design.law.rank;
    const int chunk = std::min(kLongest, kRoom / r / (2 * kTile) * (2 * kTile));
    const int looked_up = design.law.draw() == Draw::codebook ? count - count % 2 : 0;
    precode_pairs(design, frame, first, symbols, looked_up, antennas);
    for (int done = looked_up; done < count; done += chunk) {
        const int n = std::min(count - done, chunk);
        spread(design.law, frame, first + done, symbols + done, n, beams, chunk);
        mix_rows(design.factor.data(), design.antennas, r, beams, chunk, n, antennas, done);
    }
}

void combine(const Law& law, const cf* g, uint32_t frame, uint32_t first, const cf* received,
             int count, cf* symbols, float* gains, const cf* slope)
{
    HWY_DYNAMIC_DISPATCH(combine_tiles)
    (law, g, frame, first, received, count, symbols, gains, slope);
}

} // namespace gr::sbfcast::dsp
#endif
