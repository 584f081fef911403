// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/multipath.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sim/multipath.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::multipath::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using channel_kernels::Planar;

// Four vectors of samples at once make eight independent sums, which keeps the multipliers busy.
using Floats = hn::CappedTag<float, channel_kernels::padding / 4>;
using Float = hn::Vec<Floats>;

/// (re, im) += (a + jb) x
HWY_INLINE void add_product(Float a, Float b, Planar x, Float& re, Float& im)
{
    const Float c = hn::LoadU(Floats(), x.re), d = hn::LoadU(Floats(), x.im);
    re = hn::NegMulAdd(b, d, hn::MulAdd(a, c, re));
    im = hn::MulAdd(b, c, hn::MulAdd(a, d, im));
}

/// out[i] = (time + i) out[i] if `ramp`, or else 0, plus the sum of h_lk x_k[i - l].
void convolve(const std::complex<float>* h, int taps, int antennas, Planar x, int stride, bool ramp,
              int time, Planar out, int count)
{
    const Floats d;
    const int lanes = hn::Lanes(d);
    const auto start = [&](const float* part, int i) {
        const Float t = hn::Add(hn::Iota(d, 0), hn::Set(d, float(time + i)));
        return ramp ? hn::Mul(t, hn::LoadU(d, part + i)) : hn::Zero(d);
    };
    const auto store = [&](Float re, Float im, int i) {
        hn::StoreU(re, d, out.re + i);
        hn::StoreU(im, d, out.im + i);
    };
    for (int i = 0; i < count; i += 4 * lanes) {
        Float re0 = start(out.re, i), im0 = start(out.im, i);
        Float re1 = start(out.re, i + lanes), im1 = start(out.im, i + lanes);
        Float re2 = start(out.re, i + 2 * lanes), im2 = start(out.im, i + 2 * lanes);
        Float re3 = start(out.re, i + 3 * lanes), im3 = start(out.im, i + 3 * lanes);
        for (int k = 0; k < antennas; k++)
            for (int tap = 0; tap < taps; tap++) {
                const std::complex<float>& gain = h[tap * antennas + k];
                const Float a = hn::Set(d, gain.real()), b = hn::Set(d, gain.imag());
                const Planar from = x + (k * stride + i - tap);
                add_product(a, b, from, re0, im0);
                add_product(a, b, from + lanes, re1, im1);
                add_product(a, b, from + 2 * lanes, re2, im2);
                add_product(a, b, from + 3 * lanes, re3, im3);
            }
        store(re0, im0, i);
        store(re1, im1, i + lanes);
        store(re2, im2, i + 2 * lanes);
        store(re3, im3, i + 3 * lanes);
    }
}

} // namespace gr::sbfcast::dsp::multipath::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
using channel_kernels::Planar;

namespace multipath {
HWY_EXPORT(convolve);

template <class... Arguments>
void dispatch(Arguments... arguments)
{
    HWY_DYNAMIC_DISPATCH(convolve)(arguments...);
}
} // namespace multipath

Multipath::Multipath(int antennas, int taps, int most)
    : d_antennas(antennas), d_taps(taps), d_stride(taps - 1 + most + channel_kernels::padding),
      d_re(antennas * d_stride), d_im(antennas * d_stride)
{
}

void Multipath::push(Planar x, int stride, int count)
{
    const int past = d_taps - 1;
    const auto shift_in = [&](const float* fresh, float* row) {
        std::copy(row + d_count, row + d_count + past, row);
        std::copy_n(fresh, count, row + past);
    };
    for (int k = 0; k < d_antennas; k++) {
        shift_in(x.re + k * stride, &d_re[k * d_stride]);
        shift_in(x.im + k * stride, &d_im[k * d_stride]);
    }
    d_count = count;
}

void Multipath::filter(const std::complex<float>* h, const std::complex<float>* slope, int time,
                       Planar out)
{
    const auto silent = [&](const std::complex<float>* gains) {
        return !gains ||
               std::all_of(gains, gains + d_taps * d_antennas, [](auto g) { return g == 0.f; });
    };
    const Planar x = Planar{d_re.data(), d_im.data()} + (d_taps - 1);
    // A user who stands still, or whom nobody listens to, saves that much work.
    const bool moves = !silent(slope);
    if (moves)
        multipath::dispatch(slope, d_taps, d_antennas, x, d_stride, false, 0, out, d_count);
    const int taps = silent(h) ? 0 : d_taps;
    multipath::dispatch(h, taps, d_antennas, x, d_stride, moves, time, out, d_count);
}

} // namespace gr::sbfcast::dsp
#endif
