// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles the two kernels once for each instruction set.
#include "user_channels.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "user_channels.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::maths::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<float, kLanes>;
using Vec = hn::Vec<Tag>;

/// A logarithm costs as much as an entry's gain, so one is taken of the product of this many
/// terms. At kLargestSnr that product still fits a float.
constexpr int kTermsAtOnce = 4;

/// Stores h B for a register of users and kBeams beams, and returns its power.
template <int kBeams>
HWY_INLINE Vec receive(const Shape& shape, const float* h, const float* entry, float* out)
{
    const Tag d;
    const int half = shape.half();
    // The four real products have a sum each, so that none waits for another.
    Vec sums[kBeams][4];
    for (auto& beam : sums)
        std::fill_n(beam, 4, hn::Zero(d));
    for (int n = 0; n < shape.antennas; n++) {
        const Vec h_re = hn::LoadU(d, h + 2 * n * kLanes);
        const Vec h_im = hn::LoadU(d, h + (2 * n + 1) * kLanes);
        for (int beam = 0; beam < kBeams; beam++) {
            const Vec b_re = hn::Set(d, entry[2 * beam * half + n]);
            const Vec b_im = hn::Set(d, entry[(2 * beam + 1) * half + n]);
            sums[beam][0] = hn::MulAdd(h_re, b_re, sums[beam][0]);
            sums[beam][1] = hn::MulAdd(h_im, b_im, sums[beam][1]);
            sums[beam][2] = hn::MulAdd(h_re, b_im, sums[beam][2]);
            sums[beam][3] = hn::MulAdd(h_im, b_re, sums[beam][3]);
        }
    }
    Vec power = hn::Zero(d);
    for (int beam = 0; beam < kBeams; beam++) {
        const Vec re = hn::Sub(sums[beam][0], sums[beam][1]);
        const Vec im = hn::Add(sums[beam][2], sums[beam][3]);
        power = hn::MulAdd(re, re, hn::MulAdd(im, im, power));
        hn::StoreU(re, d, out + 2 * beam * kLanes);
        hn::StoreU(im, d, out + (2 * beam + 1) * kLanes);
    }
    return power;
}

/// Returns |h B|^2 for a register of users. Stores the gradient of log(1 + |h B|^2) with respect
/// to h B, which is 2 h B / (1 + |h B|^2), times `weight`. The beams go kBeams at a time.
template <int kBeams>
HWY_INLINE Vec entry_snr(const Shape& shape, const float* h, const float* entry, Vec weight,
                         float* pulls)
{
    const Tag d;
    Vec snr = hn::Zero(d);
    for (int beam = 0; beam < shape.beams; beam += kBeams)
        snr = hn::Add(snr, receive<kBeams>(shape, h, entry + beam * shape.beam_size(),
                                           pulls + 2 * beam * kLanes));
    const Vec scale = hn::Div(hn::Add(weight, weight), hn::Add(hn::Set(d, 1), snr));
    for (float* part = pulls; part < pulls + 2 * shape.beams * kLanes; part += kLanes)
        hn::StoreU(hn::Mul(scale, hn::LoadU(d, part)), d, part);
    return snr;
}

/// The corner of min(S, c T) is rounded where the two are within this share of S.
constexpr float kCorner = 0.05;

/// Turns a register of users' `sum` = K log(1 + S) into K log(1 + V), with V = min(S, c T), and
/// their `pulls` into its gradient.
HWY_INLINE Vec cap_uneven(const UserChannels& users, Vec sum, float* pulls)
{
    const Tag d;
    const Shape& shape = users.shape;
    const float* snrs = users.snrs.data();
    const Vec one = hn::Set(d, 1);
    const Vec size = hn::Set(d, shape.entries);
    const Vec c = hn::Set(d, users.tolerated);

    // With u_k = 1 / (1 + snr_k), T = sum(snr_k u_k) / sum(u_k), which keeps a low SNR's digits.
    Vec inverses = hn::Zero(d);
    Vec rests = hn::Zero(d);
    for (int k = 0; k < shape.entries; k++) {
        const Vec snr = hn::LoadU(d, snrs + k * kLanes);
        const Vec u = hn::Div(one, hn::Add(one, snr));
        inverses = hn::Add(inverses, u);
        rests = hn::MulAdd(snr, u, rests);
    }
    const Vec t = hn::Div(rests, inverses);
    const Vec s = hn::Expm1(d, hn::Div(sum, size));

    // V is the least over 0 <= x <= 1 of (1 - x) S + x c T - kCorner x (1 - x) S.
    const Vec width = hn::MulAdd(hn::Set(d, 2 * kCorner), s, hn::Set(d, 1e-30f));
    const Vec best = hn::Add(hn::Set(d, 0.5f), hn::Div(hn::NegMulAdd(c, t, s), width));
    const Vec x = hn::Min(hn::Max(best, hn::Zero(d)), one);
    if (hn::AllTrue(d, hn::Eq(x, hn::Zero(d))))
        return sum;
    const Vec per_s = hn::Mul(hn::Sub(one, x), hn::NegMulAdd(hn::Set(d, kCorner), x, one));
    const Vec per_t = hn::Mul(x, c);
    const Vec v = hn::MulAdd(per_s, s, hn::Mul(per_t, t));

    // The slope of log(1 + T) in snr_k is that of log(1 + S), times (1 + T) u_k.
    const Vec by_s = hn::Div(hn::MulAdd(per_s, s, per_s), hn::Add(one, v));
    const Vec by_t = hn::Div(hn::MulAdd(per_t, t, per_t), hn::Add(one, v));
    for (int k = 0; k < shape.entries; k++) {
        const Vec ratio = hn::Div(hn::Add(one, t), hn::Add(one, hn::LoadU(d, snrs + k * kLanes)));
        const Vec scale = hn::MulAdd(by_t, ratio, by_s);
        for (int part = 0; part < 2 * shape.beams; part++, pulls += kLanes)
            hn::StoreU(hn::Mul(scale, hn::LoadU(d, pulls)), d, pulls);
    }
    return hn::Mul(size, hn::Log1p(d, v));
}

template <int kBeams>
void add_rates_of(UserChannels& users, const float* codebook, float* rates)
{
    const Tag d;
    const Shape shape = users.shape;
    const float* h = users.by_antenna.data();
    float* pulls = users.pulls.data();
    for (const UserChannels::Tile& tile : users.tiles) {
        const float* entries = codebook + tile.band * shape.band_size();
        for (size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
            const Vec weight = hn::LoadU(d, tile.weights + lane);
            Vec sum = hn::Zero(d);
            for (int first = 0; first < shape.entries; first += kTermsAtOnce) {
                // (1 + x)(1 + snr) - 1, in a form that keeps a low SNR's digits.
                Vec x = hn::Zero(d);
                for (int k = first; k < std::min(first + kTermsAtOnce, shape.entries); k++) {
                    const Vec snr =
                        entry_snr<kBeams>(shape, h + lane, entries + k * shape.entry_size(), weight,
                                          pulls + 2 * k * shape.beams * kLanes + lane);
                    x = hn::MulAdd(x, snr, hn::Add(x, snr));
                    hn::StoreU(snr, d, &users.snrs[k * kLanes]);
                }
                sum = hn::Add(sum, hn::Log1p(d, x));
            }
            if (std::isfinite(users.tolerated) && shape.entries > 1)
                sum = cap_uneven(users, sum, pulls + lane);
            float* rate = rates + tile.first_member + lane;
            hn::StoreU(hn::MulAdd(weight, sum, hn::LoadU(d, rate)), d, rate);
        }
        h += 2 * shape.antennas * kLanes;
        pulls += 2 * shape.columns() * kLanes;
    }
}

void add_rates(UserChannels& users, const float* codebook, float* rates)
{
    if (users.shape.beams % 2)
        add_rates_of<1>(users, codebook, rates);
    else
        add_rates_of<2>(users, codebook, rates);
}

/// One band's gradient: the sum of share h^H pull over the vectors at `places`, where a place is
/// tile x kLanes + lane. A register holds several antennas.
template <int kBeams>
void band_gradient_of(const UserChannels& users, const float* shares, const int* places, int count,
                      float* out)
{
    const Tag d;
    const Shape shape = users.shape;
    const size_t half = shape.half();
    for (int column = 0; column < shape.columns(); column += kBeams)
        for (size_t n = 0; n < half; n += hn::Lanes(d)) {
            Vec re[kBeams], im[kBeams];
            for (int beam = 0; beam < kBeams; beam++)
                re[beam] = im[beam] = hn::Zero(d);
            for (int i = 0; i < count; i++) {
                const size_t tile = size_t(places[i]) / kLanes;
                const size_t lane = size_t(places[i]) % kLanes;
                const float* h = &users.by_member[places[i] * 2 * half + n];
                const float* pulls =
                    &users.pulls[(tile * shape.columns() + column) * 2 * kLanes + lane];
                const Vec share = hn::Set(d, shares[users.tiles[tile].first_member + lane]);
                const Vec h_re = hn::Mul(share, hn::LoadU(d, h));
                const Vec h_im = hn::Mul(share, hn::LoadU(d, h + half));
                for (int beam = 0; beam < kBeams; beam++) {
                    const Vec p_re = hn::Set(d, pulls[2 * beam * kLanes]);
                    const Vec p_im = hn::Set(d, pulls[(2 * beam + 1) * kLanes]);
                    re[beam] = hn::Add(re[beam], hn::MulAdd(h_im, p_im, hn::Mul(h_re, p_re)));
                    im[beam] = hn::Add(im[beam], hn::NegMulAdd(h_im, p_re, hn::Mul(h_re, p_im)));
                }
            }
            float* entry = out + column * shape.beam_size() + n;
            for (int beam = 0; beam < kBeams; beam++) {
                hn::StoreU(re[beam], d, entry + 2 * beam * half);
                hn::StoreU(im[beam], d, entry + (2 * beam + 1) * half);
            }
        }
}

void band_gradient(const UserChannels& users, const float* shares, const int* places, int count,
                   float* out)
{
    if (users.shape.columns() % 2)
        band_gradient_of<1>(users, shares, places, count, out);
    else
        band_gradient_of<2>(users, shares, places, count, out);
}

} // namespace gr::sbfcast::maths::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::maths {
HWY_EXPORT(add_rates);
HWY_EXPORT(band_gradient);

UserChannels::UserChannels(const Channels& channels, const std::vector<int>& members,
                           const Shape& shape)
    : shape(shape), tolerated(channels.tolerated), size(members.size()),
      snrs(shape.entries * kLanes)
{
    std::vector<int> vectors(channels.vectors);
    std::iota(vectors.begin(), vectors.end(), 0);
    std::stable_sort(vectors.begin(), vectors.end(),
                     [&](int a, int b) { return channels.bands[a] < channels.bands[b]; });
    const size_t most = size_t(padded(size)) * channels.vectors;
    by_antenna.resize(most * 2 * shape.antennas);
    by_member.resize(most * shape.beam_size());
    for (const int s : vectors)
        for (int first = 0; first < size; first += kLanes) {
            Tile tile{first, channels.bands[s], {}};
            float* across = &by_antenna[tiles.size() * kLanes * 2 * shape.antennas];
            float* along = &by_member[tiles.size() * kLanes * shape.beam_size()];
            for (int lane = 0; lane < std::min(kLanes, size - first); lane++) {
                const size_t row = size_t(members[first + lane]) * channels.vectors + s;
                tile.weights[lane] = channels.weights[row] / shape.entries;
                for (int n = 0; n < shape.antennas; n++) {
                    const std::complex<float> h = channels.values[row * shape.antennas + n];
                    across[2 * n * kLanes + lane] = h.real();
                    across[(2 * n + 1) * kLanes + lane] = h.imag();
                    along[2 * lane * shape.half() + n] = h.real();
                    along[(2 * lane + 1) * shape.half() + n] = h.imag();
                }
            }
            if (*std::max_element(tile.weights, tile.weights + kLanes) > 0)
                tiles.push_back(tile);
        }
    pulls.resize(tiles.size() * kLanes * 2 * shape.columns());
    places.resize(tiles.size() * kLanes);
}

void UserChannels::rates(const Floats& codebook, Floats& out)
{
    out.assign(padded(size), 0);
    HWY_DYNAMIC_DISPATCH(add_rates)(*this, codebook.data(), out.data());
}

void UserChannels::gradient(const Floats& shares, Floats& out)
{
    out.resize(shape.size());
    size_t tile = 0;
    for (int band = 0; band < shape.bands; band++) {
        // Only the users near the worst have a share, so the others are passed over.
        int count = 0;
        for (; tile < tiles.size() && tiles[tile].band == band; tile++)
            for (int lane = 0; lane < kLanes; lane++) {
                places[count] = tile * kLanes + lane;
                count += shares[tiles[tile].first_member + lane] * tiles[tile].weights[lane] > 0;
            }
        HWY_DYNAMIC_DISPATCH(band_gradient)
        (*this, shares.data(), places.data(), count, &out[band * shape.band_size()]);
    }
}

} // namespace gr::sbfcast::maths
#endif
