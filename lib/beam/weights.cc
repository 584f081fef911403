// SPDX-License-Identifier: GPL-3.0-or-later
// Draws are made a tile at a time into planar arrays. Highway compiles this file once for each
// instruction set, and the compiler vectorises the fixed-length loops over a tile.
#include "beam/weights.h"

#include "simd/kernels.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/weights.cc"
#include <hwy/foreach_target.h>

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
/// Each word sits in the low half of a 64-bit lane, where the widening multiply wants it.
void philox(uint32_t seed, uint32_t frame, uint32_t first, uint32_t block,
            uint32_t (&words)[4][kTile])
{
    constexpr int kAtOnce = 4;
    const hn::CappedTag<uint64_t, 8> d;
    const hn::CappedTag<uint32_t, 16> halves;
    const size_t lanes = hn::Lanes(d);
    alignas(64) uint64_t wide[4][kTile];
    for (size_t i = 0; i < kTile; i += kAtOnce * lanes) {
        hn::Vec<decltype(d)> c[kAtOnce][4];
        for (int j = 0; j < kAtOnce; j++) {
            c[j][0] = hn::Add(hn::Iota(d, 0), hn::Set(d, first + i + j * lanes));
            c[j][1] = hn::Set(d, frame), c[j][2] = hn::Set(d, block), c[j][3] = hn::Zero(d);
        }
#pragma GCC unroll 10
        for (uint32_t round = 0; round < 10; round++) {
            const auto k0 = hn::Set(d, seed + round * 0x9E3779B9u);
            const auto k1 = hn::Set(d, round * 0xBB67AE85u);
            for (auto& v : c) {
                const auto p = hn::MulEven(hn::BitCast(halves, v[0]), hn::Set(halves, 0xD2511F53u));
                const auto q = hn::MulEven(hn::BitCast(halves, v[2]), hn::Set(halves, 0xCD9E8D57u));
                v[0] = hn::Xor(hn::ShiftRight<32>(q), hn::Xor(v[1], k0)), v[1] = q;
                v[2] = hn::Xor(hn::ShiftRight<32>(p), hn::Xor(v[3], k1)), v[3] = p;
            }
        }
        for (int j = 0; j < kAtOnce; j++)
            for (int word = 0; word < 4; word++)
                hn::Store(c[j][word], d, &wide[word][i + j * lanes]);
    }
    for (int word = 0; word < 4; word++)
        for (int i = 0; i < kTile; i++)
            words[word][i] = wide[word][i];
}

template <size_t kCount>
HWY_INLINE float polynomial(const float (&highest_first)[kCount], float x)
{
    float sum = highest_first[0];
    for (size_t k = 1; k < kCount; k++)
        sum = sum * x + highest_first[k];
    return sum;
}

// Chebyshev fits, good to 2e-7. Highway's own Log, Sin and Cos, which serve any argument, took
// twice as long.
/// log(1 + x) / x for 1 + x between 1 / sqrt(2) and sqrt(2).
constexpr float kLog[] = {-0.101340568f, 0.162341898f, -0.172470133f, 0.19898565f,
                          -0.249700717f, 0.333351141f, -0.500003631f, 0.999999943f};
/// sin(pi x) / x and cos(pi x), in x^2, for |x| up to 1/2.
constexpr float kSin[] = {0.0776576603f, -0.598291286f, 2.55007752f, -5.16771008f, 3.14159264f};
constexpr float kCos[] = {0.219689611f, -1.33187657f, 4.05841135f, -4.93479283f, 0.999999953f};

/// Box-Muller from one word, left in polar form: 20 bits give |alpha|^2, which goes to `re`, and
/// 12 bits the phase in turns, which goes to `im`. Every norm is then a plain sum.
HWY_INLINE void polar_normal(const uint32_t* HWY_RESTRICT words, float variance, Row& out)
{
    constexpr int32_t kRootHalf = 0x3F3504F3;
    for (int i = 0; i < kTile; i++) {
        float uniform = int32_t(words[i] >> 12) * 0x1p-20f + 0x1p-21f;
        int32_t bits;
        std::memcpy(&bits, &uniform, 4);
        const int32_t exponent = (bits - kRootHalf) >> 23;
        bits -= exponent * (1 << 23);
        std::memcpy(&uniform, &bits, 4);
        const float x = uniform - 1;
        out.re[i] = -variance * (x * polynomial(kLog, x) + exponent * float(M_LN2));
        out.im[i] = int32_t(words[i] & 4095) * 0x1p-12f;
    }
}

/// Scales polar draws so that the sum of weights[m % period] |a_m|^2 is `target`.
void normalise(Row* a, int rows, float target, const float* weights = nullptr, int period = 1)
{
    const hn::CappedTag<float, 16> d;
    for (size_t i = 0; i < kTile; i += hn::Lanes(d)) {
        auto sum = hn::Zero(d);
        for (int m = 0; m < rows; m++) {
            const auto weight = hn::Set(d, weights ? weights[m < period ? m : m - period] : 1);
            sum = hn::MulAdd(weight, hn::Load(d, a[m].re + i), sum);
        }
        const auto scale = hn::Div(hn::Set(d, target), sum);
        for (int m = 0; m < rows; m++)
            hn::Store(hn::Mul(scale, hn::Load(d, a[m].re + i)), d, a[m].re + i);
    }
}

void to_cartesian(Row* a, int rows)
{
    for (int m = 0; m < rows; m++)
        for (int i = 0; i < kTile; i++) {
            const float radius = std::sqrt(a[m].re[i]), x = a[m].im[i] - 0.5f;
            const float sin = x * polynomial(kSin, x * x), cos = polynomial(kCos, x * x);
            a[m].re[i] = radius * (sin * sin - cos * cos);
            a[m].im[i] = radius * -2 * sin * cos;
        }
}

/// Turns 2r - 1 polar normals into two orthogonal columns of squared norm r / 2. The second comes
/// from a Householder reflection: Gram-Schmidt would lose digits on nearly parallel draws.
void orthogonalise(Row* a, int r)
{
    const float norm = std::sqrt(r / 2.f);
    Row *HWY_RESTRICT p = a, *HWY_RESTRICT q = a + r;
    normalise(p, r, r / 2.f);
    normalise(q, r - 1, r / 2.f);
    to_cartesian(a, 2 * r - 1);
    Row c = {}, rest;
    for (int k = 1; k < r; k++)
        for (int i = 0; i < kTile; i++) {
            c.re[i] += p[k].re[i] * q[k - 1].re[i] + p[k].im[i] * q[k - 1].im[i];
            c.im[i] += p[k].re[i] * q[k - 1].im[i] - p[k].im[i] * q[k - 1].re[i];
        }
    for (int i = 0; i < kTile; i++) {
        const float size = std::sqrt(p[0].re[i] * p[0].re[i] + p[0].im[i] * p[0].im[i]);
        const float both = 1 / (norm * size * (norm + size));
        rest.re[i] = c.re[i] * both * size, rest.im[i] = c.im[i] * both * size;
        c.re[i] *= -both * (norm + size), c.im[i] *= -both * (norm + size);
    }
    for (int k = r - 1; k > 0; k--)
        for (int i = 0; i < kTile; i++) {
            q[k].re[i] = q[k - 1].re[i] - p[k].re[i] * rest.re[i] + p[k].im[i] * rest.im[i];
            q[k].im[i] = q[k - 1].im[i] - p[k].re[i] * rest.im[i] - p[k].im[i] * rest.re[i];
        }
    for (int i = 0; i < kTile; i++) {
        q[0].re[i] = p[0].re[i] * c.re[i] - p[0].im[i] * c.im[i];
        q[0].im[i] = p[0].re[i] * c.im[i] + p[0].im[i] * c.re[i];
    }
}

/// A codebook's pair for each draw of a tile. Each run of K draws is a Fisher-Yates shuffle of
/// the K pairs, and each draw takes one word, so four draws share a counter.
void shuffle(const Law& law, uint32_t frame, uint32_t first, uint8_t (&pairs)[kTile])
{
    const uint32_t size = law.rank / 2;
    const uint32_t early = first % size; // draws of the first run that precede the tile
    const uint32_t start = first - early;
    alignas(64) uint32_t words[4][kTile];
    philox(law.seed, frame, start / 4, 0, words);
    uint8_t order[kTile + kMaxRank] = {};
    for (uint32_t run = 0; run < early + kTile; run += size)
        for (uint32_t i = 0; i < size; i++) {
            const uint32_t word = start % 4 + run + i;
            const uint32_t j = uint64_t(words[word % 4][word / 4]) * (i + 1) >> 32;
            order[run + i] = order[run + j];
            order[run + j] = i;
        }
    std::copy_n(order + early, kTile, pairs);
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
    if (kind == Draw::codebook) {
        uint8_t pairs[kTile];
        shuffle(law, frame, first, pairs);
        const float scale = std::sqrt(r / 2.f);
        std::fill_n(a, rows, Row{});
        for (int i = 0; i < kTile; i++) {
            a[2 * pairs[i]].re[i] = scale;
            a[r + 2 * pairs[i] + 1].re[i] = scale;
        }
        return;
    }
    alignas(64) uint32_t words[4][kTile];
    for (int m = 0; m < rows - (kind == Draw::orthogonal); m++) {
        if (m % 4 == 0)
            philox(law.seed, frame, first, m / 4, words);
        polar_normal(words[m % 4], float(r) / rows, a[m]);
    }
    if (kind == Draw::orthogonal)
        return orthogonalise(a, r);
    const float* eigenvalues = law.eigenvalues.data();
    if (kind == Draw::elliptic)
        normalise(a, rows, r);
    else if (kind == Draw::bingham)
        normalise(a, rows, std::accumulate(eigenvalues, eigenvalues + r, 0.f), eigenvalues, r);
    to_cartesian(a, rows);
}

/// A tile's symbols, zero-padded: one row, or under Alamouti a row for each time slot.
HWY_INLINE void load(const cf* in, int count, bool pairs, Row& s, Row& t)
{
    const float* v = reinterpret_cast<const float*>(in);
    float padded[4 * kTile];
    if (count < (kTile << pairs)) {
        std::fill(std::copy_n(v, 2 * count, padded), std::end(padded), 0);
        v = padded;
    }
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

/// F a s for a codebook, for an even `count`. A draw uses only two columns of F, so they are
/// looked up, and no time is spent on the others.
void precode_pairs(const Design& design, uint32_t frame, uint32_t first, const cf* symbols,
                   int count, cf* const* antennas)
{
    // Both slots of one antenna. Highway's scalar target has no type of this size.
    using Slots = float __attribute__((vector_size(16)));
    const int r = design.law.rank;
    const int rows = design.antennas;
    const float scale = std::sqrt(r / 2.f);
    for (int done = 0; done < count; done += 2 * kTile) {
        const int draws = std::min((count - done) / 2, kTile);
        uint8_t pairs[kTile];
        shuffle(design.law, frame, (first + done) / 2, pairs);
        for (int i = 0; i < draws; i++) {
            // The two slots carry p (s, t) + q (-t*, s*). These four terms multiply the real and
            // imaginary parts of p and q.
            const int at = done + 2 * i;
            Slots v;
            std::memcpy(&v, symbols + at, sizeof v);
            v *= scale;
            const Slots terms[] = {v, Slots{v[1], v[0], v[3], v[2]} * Slots{-1, 1, -1, 1},
                                   Slots{v[2], v[3], v[0], v[1]} * Slots{-1, 1, 1, -1},
                                   Slots{v[3], v[2], v[1], v[0]} * Slots{-1, -1, 1, 1}};
            const float* pq = reinterpret_cast<const float*>(&design.factor[2 * pairs[i]]);
            for (int n = 0; n < rows; n++, pq += 2 * r) {
                const Slots slots =
                    pq[0] * terms[0] + pq[1] * terms[1] + pq[2] * terms[2] + pq[3] * terms[3];
                std::memcpy(static_cast<void*>(antennas[n] + at), &slots, sizeof slots);
            }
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
HWY_EXPORT(precode_pairs);
HWY_EXPORT(combine_tiles);

void spread(const Law& law, uint32_t frame, uint32_t first, const cf* symbols, int count, cf* beams,
            size_t stride)
{
    HWY_DYNAMIC_DISPATCH(spread_tiles)(law, frame, first, symbols, count, beams, stride);
}

void precode(const Design& design, uint32_t frame, uint32_t first, const cf* symbols, int count,
             cf* const* antennas)
{
    constexpr int kChunk = 256;
    alignas(64) float storage[2 * kChunk * kMaxRank];
    cf* beams = reinterpret_cast<cf*>(storage);
    const int r = design.law.rank;
    const int looked_up = design.law.draw() == Draw::codebook ? count - count % 2 : 0;
    HWY_DYNAMIC_DISPATCH(precode_pairs)(design, frame, first, symbols, looked_up, antennas);
    for (int done = looked_up; done < count; done += kChunk) {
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
