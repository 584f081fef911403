// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles this file once for each instruction set, and the compiler vectorises the
// fixed-length loops over a tile.
#include "beam/draws.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam/draws.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// The four words of a Philox block, for each draw of a tile.
using Words = uint32_t[4][kTile];

using WordTag = hn::CappedTag<uint32_t, 16>;
using Word = hn::Vec<WordTag>;

/// The upper halves of the 64-bit products. Processors multiply only every other lane so widely.
HWY_INLINE Word upper_product(Word x, Word factor)
{
    const WordTag d;
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(d, uint64_t(hn::GetLane(x)) * hn::GetLane(factor) >> 32);
#else
    const hn::RepartitionToWide<WordTag> wide;
    const auto down = [&](auto v) HWY_ATTR {
        return hn::BitCast(d, hn::ShiftRight<32>(hn::BitCast(wide, v)));
    };
    return hn::OddEven(hn::BitCast(d, hn::MulEven(down(x), factor)), down(hn::MulEven(x, factor)));
#endif
}

/// Philox4x32-10 (Salmon et al., 2011) with key (seed, 0) and counter (draw, frame, block, 0), for
/// at least `count` draws.
void philox(uint32_t seed, uint32_t frame, uint32_t first, uint32_t block, size_t count,
            Words& words)
{
    // Vectors in flight: enough to hide the multiplier's latency, few enough for the registers.
    constexpr int kAtOnce = 2;
    const WordTag d;
    const size_t lanes = hn::Lanes(d);
    const Word m0 = hn::Set(d, 0xD2511F53u);
    const Word m1 = hn::Set(d, 0xCD9E8D57u);
    for (size_t i = 0; i < count; i += kAtOnce * lanes) {
        Word counters[kAtOnce][4];
        for (int j = 0; j < kAtOnce; j++) {
            counters[j][0] = hn::Add(hn::Iota(d, 0), hn::Set(d, first + i + j * lanes));
            counters[j][1] = hn::Set(d, frame);
            counters[j][2] = hn::Set(d, block);
            counters[j][3] = hn::Zero(d);
        }
#pragma GCC unroll 10
        for (uint32_t round = 0; round < 10; round++) {
            const Word k0 = hn::Set(d, seed + round * 0x9E3779B9u);
            const Word k1 = hn::Set(d, round * 0xBB67AE85u);
            for (auto& c : counters) {
                const Word c0 = c[0];
                c[0] = hn::Xor(upper_product(c[2], m1), hn::Xor(c[1], k0));
                c[1] = hn::Mul(c[2], m1);
                c[2] = hn::Xor(upper_product(c0, m0), hn::Xor(c[3], k1));
                c[3] = hn::Mul(c0, m0);
            }
        }
        for (int j = 0; j < kAtOnce; j++)
            for (int word = 0; word < 4; word++)
                hn::Store(counters[j][word], d, &words[word][i + j * lanes]);
    }
}

/// The even and the odd powers are summed apart, which halves the wait for the result.
template <size_t kCount>
HWY_INLINE float polynomial(const float (&highest_first)[kCount], float x)
{
    float sums[2] = {highest_first[0], highest_first[1]};
    for (size_t k = 2; k < kCount; k++)
        sums[k % 2] = sums[k % 2] * (x * x) + highest_first[k];
    return sums[kCount % 2] * x + sums[1 - kCount % 2];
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
/// 12 bits the phase, which goes to `im` in turns less one half. Every norm is then a plain sum.
HWY_INLINE void polar_normal(const uint32_t* HWY_RESTRICT words, float variance, Row& out)
{
    constexpr int32_t kRootHalf = 0x3F3504F3;
    // uniform = (1 + x) 2^exponent. In one loop, the processor would wait on too long a chain.
    float x[kTile], exponent[kTile];
    for (int i = 0; i < kTile; i++) {
        float uniform = int32_t(words[i] >> 11 | 1); // times 2^21
        int32_t bits;
        std::memcpy(&bits, &uniform, 4);
        bits -= kRootHalf + (21 << 23);
        exponent[i] = bits >> 23;
        bits = (bits & 0x7FFFFF) + kRootHalf;
        std::memcpy(&uniform, &bits, 4);
        x[i] = uniform - 1;
        out.im[i] = int32_t(words[i] & 4095) * 0x1p-12f - 0.5f;
    }
    for (int i = 0; i < kTile; i++)
        out.re[i] =
            -variance * x[i] * polynomial(kLog, x[i]) - variance * float(M_LN2) * exponent[i];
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

/// With x the phase in turns less one half, exp(2 pi i (x + 1/2)) = -(cos pi x + i sin pi x)^2.
void to_cartesian(Row* a, int rows)
{
    for (int m = 0; m < rows; m++)
        for (int i = 0; i < kTile; i++) {
            const float radius = std::sqrt(a[m].re[i]), x = a[m].im[i];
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
    // Each draw stays in registers from c to its last row.
    const hn::CappedTag<float, 16> d;
    const auto at = [&](const float* part) HWY_ATTR { return hn::Load(d, part); };
    for (size_t i = 0; i < kTile; i += hn::Lanes(d)) {
        // c = sum over k > 0 of conj(p_k) q_(k-1)
        auto c_re = hn::Zero(d);
        auto c_im = hn::Zero(d);
        for (int k = 1; k < r; k++) {
            const auto p_re = at(p[k].re + i), p_im = at(p[k].im + i);
            const auto q_re = at(q[k - 1].re + i), q_im = at(q[k - 1].im + i);
            c_re = hn::MulAdd(p_im, q_im, hn::MulAdd(p_re, q_re, c_re));
            c_im = hn::NegMulAdd(p_im, q_re, hn::MulAdd(p_re, q_im, c_im));
        }
        // q_k = q_(k-1) - p_k c / (norm (norm + |p_0|)), and q_0 = -p_0 c / (norm |p_0|)
        const auto p0_re = at(p[0].re + i), p0_im = at(p[0].im + i);
        const auto size = hn::Sqrt(hn::MulAdd(p0_re, p0_re, hn::Mul(p0_im, p0_im)));
        const auto sum = hn::Add(hn::Set(d, norm), size);
        const auto both = hn::Div(hn::Set(d, 1 / norm), hn::Mul(size, sum));
        const auto reflect = [&](int k, auto re, auto im, auto share) HWY_ATTR {
            const auto p_re = hn::Mul(share, at(p[k].re + i));
            const auto p_im = hn::Mul(share, at(p[k].im + i));
            hn::Store(hn::MulAdd(p_im, c_im, hn::NegMulAdd(p_re, c_re, re)), d, q[k].re + i);
            hn::Store(hn::NegMulAdd(p_im, c_re, hn::NegMulAdd(p_re, c_im, im)), d, q[k].im + i);
        };
        for (int k = r - 1; k > 0; k--)
            reflect(k, at(q[k - 1].re + i), at(q[k - 1].im + i), hn::Mul(both, size));
        reflect(0, hn::Zero(d), hn::Zero(d), hn::Mul(both, sum));
    }
}

/// A codebook's pair for each draw of a tile. Each run of K draws is a Fisher-Yates shuffle of
/// the K pairs, and each draw takes one word, so four draws share a counter.
void shuffle(const Law& law, uint32_t frame, uint32_t first, uint8_t (&pairs)[kTile])
{
    const uint32_t size = law.rank / 2;
    const uint32_t early = first % size; // draws of the first run that precede the tile
    const uint32_t start = first - early;
    alignas(64) Words words;
    philox(law.seed, frame, start / 4, 0, (start % 4 + early + kTile + size + 2) / 4, words);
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
        HWY_NAMESPACE::shuffle(law, frame, first, pairs);
        const float scale = std::sqrt(r / 2.f);
        std::fill_n(a, rows, Row{});
        for (int i = 0; i < kTile; i++) {
            a[2 * pairs[i]].re[i] = scale;
            a[r + 2 * pairs[i] + 1].re[i] = scale;
        }
        return;
    }
    alignas(64) Words words;
    for (int m = 0; m < rows - (kind == Draw::orthogonal); m++) {
        if (m % 4 == 0)
            philox(law.seed, frame, first, m / 4, kTile, words);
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

} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {

HWY_EXPORT(draw);
void draw(const Law& law, uint32_t frame, uint32_t first, Row* a)
{
    HWY_DYNAMIC_DISPATCH(draw)(law, frame, first, a);
}

HWY_EXPORT(shuffle);
void shuffle(const Law& law, uint32_t frame, uint32_t first, uint8_t (&pairs)[kTile])
{
    HWY_DYNAMIC_DISPATCH(shuffle)(law, frame, first, pairs);
}

} // namespace gr::sbfcast::dsp
#endif
