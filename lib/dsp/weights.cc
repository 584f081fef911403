// SPDX-License-Identifier: GPL-3.0-or-later
// Draws are made a tile at a time into planar arrays. Highway compiles this file once for each
// instruction set, and the compiler vectorises the fixed-length loops over a tile.
#include "dsp/weights.h"

#include "dsp/kernels.h"

#include <algorithm>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/weights.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr int kTile = 64;

/// One complex value for each draw of a tile.
struct alignas(64) Row {
    float re[kTile], im[kTile];
};

/// Philox4x32-10 (Salmon et al., 2011) with key (seed, 0) and counter (draw, frame, block, 0).
void philox(uint32_t seed, uint32_t frame, uint32_t first, uint32_t block,
            uint32_t (&words)[4][kTile])
{
    for (int i = 0; i < kTile; i++) {
        uint32_t c0 = first + i, c1 = frame, c2 = block, c3 = 0, k0 = seed, k1 = 0;
#pragma GCC unroll 10
        for (int round = 0; round < 10; round++) {
            const uint32_t high0 = (uint64_t(c0) * 0xD2511F53u) >> 32, low0 = c0 * 0xD2511F53u;
            const uint32_t high1 = (uint64_t(c2) * 0xCD9E8D57u) >> 32, low1 = c2 * 0xCD9E8D57u;
            c0 = high1 ^ c1 ^ k0, c1 = low1, c2 = high0 ^ c3 ^ k1, c3 = low0;
            k0 += 0x9E3779B9u, k1 += 0xBB67AE85u;
        }
        words[0][i] = c0, words[1][i] = c1, words[2][i] = c2, words[3][i] = c3;
    }
}

/// Box-Muller from one word: 20 bits of radius and 12 of phase.
void normal(const uint32_t* words, Row& out)
{
    const hn::CappedTag<float, kTile> d;
    const hn::RebindToSigned<decltype(d)> di;
    const hn::RebindToUnsigned<decltype(d)> du;
    for (size_t i = 0; i < kTile; i += hn::Lanes(d)) {
        const auto word = hn::LoadU(du, words + i);
        const auto high = hn::ConvertTo(d, hn::BitCast(di, hn::ShiftRight<12>(word)));
        const auto low = hn::ConvertTo(d, hn::BitCast(di, hn::And(word, hn::Set(du, 4095))));
        const auto uniform = hn::MulAdd(high, hn::Set(d, 0x1p-20f), hn::Set(d, 0x1p-21f));
        const auto radius = hn::Sqrt(hn::Neg(hn::Log(d, uniform)));
        const auto angle = hn::Mul(low, hn::Set(d, float(2 * kPi / 4096)));
        hn::StoreU(hn::Mul(radius, hn::Cos(d, angle)), d, out.re + i);
        hn::StoreU(hn::Mul(radius, hn::Sin(d, angle)), d, out.im + i);
    }
}

/// Scales each draw so that the sum of weights[m % period] |a_m|^2 is `target`.
void normalise(Row* a, int rows, float target, const float* weights = nullptr, int period = 1)
{
    float scale[kTile] = {};
    for (int m = 0; m < rows; m++) {
        const float weight = weights ? weights[m % period] : 1;
        for (int i = 0; i < kTile; i++)
            scale[i] += weight * (a[m].re[i] * a[m].re[i] + a[m].im[i] * a[m].im[i]);
    }
    for (int i = 0; i < kTile; i++)
        scale[i] = std::sqrt(target / scale[i]);
    for (int m = 0; m < rows; m++)
        for (int i = 0; i < kTile; i++)
            a[m].re[i] *= scale[i], a[m].im[i] *= scale[i];
}

/// Turns 2r - 1 normals into two orthogonal columns of squared norm r / 2. The second comes
/// from a Householder reflection: Gram-Schmidt would lose digits on nearly parallel draws.
void orthogonalise(Row* a, int r)
{
    const float norm = std::sqrt(r / 2.f);
    Row *HWY_RESTRICT p = a, *HWY_RESTRICT q = a + r;
    // The second column's normals sit in q[0 .. r-2], and belong in q[1 .. r-1].
    std::copy_backward(q, q + r - 1, q + r);
    normalise(p, r, r / 2.f);
    normalise(q + 1, r - 1, r / 2.f);
    Row c = {};
    for (int k = 1; k < r; k++)
        for (int i = 0; i < kTile; i++) {
            c.re[i] += p[k].re[i] * q[k].re[i] + p[k].im[i] * q[k].im[i];
            c.im[i] += p[k].re[i] * q[k].im[i] - p[k].im[i] * q[k].re[i];
        }
    for (int i = 0; i < kTile; i++) {
        const float size = std::sqrt(p[0].re[i] * p[0].re[i] + p[0].im[i] * p[0].im[i]);
        const float top = -1 / (norm * size), rest = 1 / (norm * (norm + size));
        q[0].re[i] = top * (p[0].re[i] * c.re[i] - p[0].im[i] * c.im[i]);
        q[0].im[i] = top * (p[0].re[i] * c.im[i] + p[0].im[i] * c.re[i]);
        c.re[i] *= rest, c.im[i] *= rest;
    }
    for (int k = 1; k < r; k++)
        for (int i = 0; i < kTile; i++) {
            q[k].re[i] -= p[k].re[i] * c.re[i] - p[k].im[i] * c.im[i];
            q[k].im[i] -= p[k].re[i] * c.im[i] + p[k].im[i] * c.re[i];
        }
}

/// a for a tile of draws. Under Alamouti, rows r to 2r - 1 are its second column.
void draw(const Law& law, uint32_t frame, uint32_t first, Row* a)
{
    const int r = law.rank, rows = law.alamouti() ? 2 * r : r;
    const Draw kind = law.draw() == Draw::orthogonal && r == 1 ? Draw::elliptic : law.draw();
    if (kind == Draw::fixed) {
        std::fill_n(a, rows, Row{});
        std::fill_n(a[0].re, kTile, 1.f);
        std::fill_n(a[rows - 1].re, kTile, 1.f);
        return;
    }
    uint32_t words[4][kTile];
    for (int m = 0; m < rows - (kind == Draw::orthogonal); m++) {
        if (m % 4 == 0)
            philox(law.seed, frame, first, m / 4, words);
        normal(words[m % 4], a[m]);
    }
    const float* eigenvalues = law.eigenvalues.data();
    if (kind == Draw::elliptic)
        normalise(a, rows, r);
    else if (kind == Draw::bingham)
        normalise(a, rows, std::accumulate(eigenvalues, eigenvalues + r, 0.f), eigenvalues, r);
    else if (kind == Draw::orthogonal)
        orthogonalise(a, r);
    else if (law.alamouti())
        for (int m = 0; m < rows; m++)
            for (int i = 0; i < kTile; i++)
                a[m].re[i] *= float(M_SQRT1_2), a[m].im[i] *= float(M_SQRT1_2);
}

/// A tile's symbols, zero-padded: one row, or under Alamouti a row for each time slot.
HWY_INLINE void load(const cf* in, int count, bool pairs, Row& s, Row& t)
{
    cf padded[2 * kTile];
    if (count < (kTile << pairs)) {
        std::copy_n(in, count, padded);
        in = padded;
    }
    const float* v = reinterpret_cast<const float*>(in);
    if (pairs)
        for (int i = 0; i < kTile; i++)
            s.re[i] = v[4 * i], s.im[i] = v[4 * i + 1], t.re[i] = v[4 * i + 2],
            t.im[i] = v[4 * i + 3];
    else
        for (int i = 0; i < kTile; i++)
            s.re[i] = v[2 * i], s.im[i] = v[2 * i + 1];
}

HWY_INLINE void store(const Row& s, const Row& t, bool pairs, cf* out, int count)
{
    alignas(64) float partial[4 * kTile];
    const bool whole = count == (kTile << pairs);
    float* HWY_RESTRICT v = whole ? reinterpret_cast<float*>(out) : partial;
    if (pairs)
        for (int i = 0; i < kTile; i++)
            v[4 * i] = s.re[i], v[4 * i + 1] = s.im[i], v[4 * i + 2] = t.re[i],
                  v[4 * i + 3] = t.im[i];
    else
        for (int i = 0; i < kTile; i++)
            v[2 * i] = s.re[i], v[2 * i + 1] = s.im[i];
    if (!whole)
        std::copy_n(partial, 2 * count, reinterpret_cast<float*>(out));
}

void spread_tiles(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count,
                  cf* beams, size_t stride)
{
    const bool pairs = law.alamouti();
    Row a[2 * kMaxRank], s, t, u, v;
    for (int done = 0; done < count; done += kTile << pairs) {
        const int n = std::min(count - done, kTile << pairs);
        draw(law, frame, (first + done) >> pairs, a);
        load(symbols + done, n, pairs, s, t);
        for (int k = 0; k < law.rank; k++) {
            const Row& p = a[k];
            for (int i = 0; i < kTile; i++) {
                u.re[i] = p.re[i] * s.re[i] - p.im[i] * s.im[i];
                u.im[i] = p.re[i] * s.im[i] + p.im[i] * s.re[i];
            }
            if (pairs) {
                // The two slots carry p s - q t* and p t + q s*.
                const Row& q = a[law.rank + k];
                for (int i = 0; i < kTile; i++) {
                    u.re[i] -= q.re[i] * t.re[i] + q.im[i] * t.im[i];
                    u.im[i] -= q.im[i] * t.re[i] - q.re[i] * t.im[i];
                    v.re[i] = p.re[i] * t.re[i] - p.im[i] * t.im[i] + q.re[i] * s.re[i] +
                              q.im[i] * s.im[i];
                    v.im[i] = p.re[i] * t.im[i] + p.im[i] * t.re[i] + q.im[i] * s.re[i] -
                              q.re[i] * s.im[i];
                }
            }
            store(u, v, pairs, beams + k * stride + done, n);
        }
    }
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

void combine_tiles(const Law& law, const cf* g, uint32_t frame, uint32_t first, const cf* received,
                   int count, cf* symbols, float* gains)
{
    const bool pairs = law.alamouti();
    Row a[2 * kMaxRank], y, z = {}, s, t;
    float gain[kTile], twice[2 * kTile];
    for (int done = 0; done < count; done += kTile << pairs) {
        const int n = std::min(count - done, kTile << pairs);
        draw(law, frame, (first + done) >> pairs, a);
        load(received + done, n, pairs, y, z);
        // Without Alamouti the second beam and slot are zero, and the same formula holds.
        const Row p = project(g, a, law.rank), q = project(g, a + law.rank, pairs * law.rank);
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
HWY_EXPORT(spread_tiles);
HWY_EXPORT(combine_tiles);

void spread(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count, cf* beams,
            size_t stride)
{
    HWY_DYNAMIC_DISPATCH(spread_tiles)(law, frame, first, symbols, count, beams, stride);
}

void precode(const Design& design, uint32_t frame, uint32_t first, const cf* symbols, int count,
             cf* const* antennas)
{
    constexpr int kChunk = 128;
    alignas(64) float storage[2 * kChunk * kMaxRank];
    cf* beams = reinterpret_cast<cf*>(storage);
    const int r = design.law.rank;
    for (int done = 0; done < count; done += kChunk) {
        const int n = std::min(count - done, kChunk);
        spread(design.law, frame, first + done, symbols + done, n, beams, kChunk);
        for (int antenna = 0; antenna < design.antennas; antenna++)
            mix(&design.factor[antenna * r], r, beams, kChunk, n, antennas[antenna] + done);
    }
}

void combine(const Law& law, const cf* g, uint32_t frame, uint32_t first, const cf* received,
             int count, cf* symbols, float* gains)
{
    HWY_DYNAMIC_DISPATCH(combine_tiles)(law, g, frame, first, received, count, symbols, gains);
}

} // namespace gr::sbfcast::dsp
#endif
