// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/channel_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sim/channel_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::channel_kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, padding>;
using Words = hn::RebindToUnsigned<Floats>;
using Ints = hn::RebindToSigned<Floats>;
using Float = hn::Vec<Floats>;
using Word = hn::Vec<Words>;

HWY_INLINE Float all(float value) { return hn::Set(Floats(), value); }
HWY_INLINE Float load(const float* from) { return hn::LoadU(Floats(), from); }
HWY_INLINE int lanes() { return static_cast<int>(hn::Lanes(Floats())); }

HWY_INLINE void store(Float re, Float im, Planar to)
{
    hn::StoreU(re, Floats(), to.re);
    hn::StoreU(im, Floats(), to.im);
}

HWY_INLINE Float signed_value(Word word)
{
    return hn::ConvertTo(Floats(), hn::BitCast(Ints(), word));
}

/// (re, im) += (a + jb)(c + jd)
HWY_INLINE void add_product(Float a, Float b, Float c, Float d, Float& re, Float& im)
{
    re = hn::NegMulAdd(b, d, hn::MulAdd(a, c, re));
    im = hn::MulAdd(b, c, hn::MulAdd(a, d, im));
}

/// MurmurHash3's finaliser: every input bit flips every output bit half the time.
HWY_INLINE Word avalanche(Word x)
{
    x = hn::Mul(hn::Xor(x, hn::ShiftRight<16>(x)), hn::Set(Words(), 0x85ebca6bu));
    x = hn::Mul(hn::Xor(x, hn::ShiftRight<13>(x)), hn::Set(Words(), 0xc2b2ae35u));
    return hn::Xor(x, hn::ShiftRight<16>(x));
}

HWY_INLINE Word random_words(RandomWords words, int offset)
{
    const Word counter =
        hn::Add(hn::Iota(Words(), 0), hn::Set(Words(), words.first + offset + uint32_t(words.key)));
    return avalanche(hn::Xor(avalanche(counter), hn::Set(Words(), uint32_t(words.key >> 32))));
}

/// Taylor series of the half angle, which lies within +-pi/2; good to 1e-6.
HWY_INLINE void phasor(Word phase, Float& re, Float& im)
{
    const Float x = hn::Mul(signed_value(phase), all(float(M_PI) * 0x1p-32f));
    const Float x2 = hn::Mul(x, x);
    Float sine = all(-1 / 39916800.f), cosine = all(-1 / 3628800.f);
    for (float term : {1 / 362880.f, -1 / 5040.f, 1 / 120.f, -1 / 6.f, 1.f})
        sine = hn::MulAdd(sine, x2, all(term));
    for (float term : {1 / 40320.f, -1 / 720.f, 1 / 24.f, -1 / 2.f, 1.f})
        cosine = hn::MulAdd(cosine, x2, all(term));
    sine = hn::Mul(sine, x);
    const Float twice = hn::Add(sine, sine);
    re = hn::NegMulAdd(twice, sine, all(1));
    im = hn::Mul(twice, cosine);
}

void mix(const std::complex<float>* h, const std::complex<float>* slope, int time, int antennas,
         Planar x, int stride, Planar out, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        Float re = all(0), im = all(0);
        const Float t = hn::Add(hn::Iota(Floats(), 0), all(float(time + i)));
        for (int k = 0; k < antennas; k++) {
            Float a = all(h[k].real()), b = all(h[k].imag());
            if (slope) {
                a = hn::MulAdd(t, all(slope[k].real()), a);
                b = hn::MulAdd(t, all(slope[k].imag()), b);
            }
            add_product(a, b, load(x.re + k * stride + i), load(x.im + k * stride + i), re, im);
        }
        store(re, im, out + i);
    }
}

void interpolate(const float* taps, int length, Planar x, Planar out, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        Float re = all(0), im = all(0);
        for (int k = 0; k < length; k++) {
            re = hn::MulAdd(all(taps[k]), load(x.re + i + k), re);
            im = hn::MulAdd(all(taps[k]), load(x.im + i + k), im);
        }
        store(re, im, out + i);
    }
}

void scale(std::complex<float> gain, Planar x, bool add, Planar out, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        Float re = add ? load(out.re + i) : all(0), im = add ? load(out.im + i) : all(0);
        add_product(all(gain.real()), all(gain.imag()), load(x.re + i), load(x.im + i), re, im);
        store(re, im, out + i);
    }
}

void phase_steps(uint32_t mean, float spread, RandomWords words, uint32_t* out, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        const Float step = hn::Mul(signed_value(random_words(words, i)), all(spread * 0x1p-31f));
        const Word whole = hn::BitCast(Words(), hn::ConvertTo(Ints(), step));
        hn::StoreU(hn::Add(whole, hn::Set(Words(), mean)), Words(), out + i);
    }
}

void compress(float saturation, Planar x, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        const Float re = load(x.re + i), im = load(x.im + i);
        const Float power = hn::MulAdd(re, re, hn::Mul(im, im));
        const Float drive = hn::Div(power, all(saturation * saturation));
        const Float gain = hn::Div(all(1), hn::Sqrt(hn::Sqrt(hn::MulAdd(drive, drive, all(1)))));
        store(hn::Mul(re, gain), hn::Mul(im, gain), x + i);
    }
}

void add_tone(std::complex<float> amplitude, const uint32_t* phase, Planar out, int count)
{
    for (int i = 0; i < count; i += lanes()) {
        Float re = load(out.re + i), im = load(out.im + i), turn_re, turn_im;
        phasor(hn::LoadU(Words(), phase + i), turn_re, turn_im);
        add_product(all(amplitude.real()), all(amplitude.imag()), turn_re, turn_im, re, im);
        store(re, im, out + i);
    }
}

void receive(Planar x, const uint32_t* phase, Planar others, const Tuner& front, RandomWords radius,
             RandomWords angle, std::complex<float>* out, int count)
{
    const Tuner f = front; // a copy cannot alias `out`, so it stays in registers
    for (int i = 0; i < count; i += lanes()) {
        // Box-Muller. The smallest uniform, 2^-32, puts the largest noise power 13.5 dB over mean.
        const Float uniform = hn::MulAdd(signed_value(hn::ShiftRight<1>(random_words(radius, i))),
                                         all(0x1p-31f), all(0x1p-32f));
        const Float size = hn::Mul(hn::Sqrt(hn::Abs(hn::Log(Floats(), uniform))), all(f.noise_rms));
        Float re, im, turn_re, turn_im;
        phasor(random_words(angle, i), re, im);
        re = hn::Mul(re, size);
        im = hn::Mul(im, size);
        if (others.re) {
            re = hn::Add(re, load(others.re + i));
            im = hn::Add(im, load(others.im + i));
        }

        phasor(hn::LoadU(Words(), phase + i), turn_re, turn_im);
        add_product(turn_re, turn_im, load(x.re + i), load(x.im + i), re, im);
        hn::StoreInterleaved2(
            hn::MulAdd(all(f.iq[0]), re, hn::MulAdd(all(f.iq[1]), im, all(f.dc.real()))),
            hn::MulAdd(all(f.iq[2]), re, hn::MulAdd(all(f.iq[3]), im, all(f.dc.imag()))), Floats(),
            reinterpret_cast<float*>(out + i));
    }
}

} // namespace gr::sbfcast::dsp::channel_kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp::channel_kernels {
HWY_EXPORT(mix);
HWY_EXPORT(interpolate);
HWY_EXPORT(scale);
HWY_EXPORT(phase_steps);
HWY_EXPORT(compress);
HWY_EXPORT(add_tone);
HWY_EXPORT(receive);

void mix(const std::complex<float>* h, const std::complex<float>* slope, int time, int antennas,
         Planar x, int stride, Planar out, int count)
{
    HWY_DYNAMIC_DISPATCH(mix)(h, slope, time, antennas, x, stride, out, count);
}

void interpolate(const float* taps, int length, Planar x, Planar out, int count)
{
    HWY_DYNAMIC_DISPATCH(interpolate)(taps, length, x, out, count);
}

void scale(std::complex<float> gain, Planar x, bool add, Planar out, int count)
{
    HWY_DYNAMIC_DISPATCH(scale)(gain, x, add, out, count);
}

void phase_steps(uint32_t mean, float spread, RandomWords words, uint32_t* out, int count)
{
    HWY_DYNAMIC_DISPATCH(phase_steps)(mean, spread, words, out, count);
}

void compress(float saturation, Planar x, int count)
{
    HWY_DYNAMIC_DISPATCH(compress)(saturation, x, count);
}

void add_tone(std::complex<float> amplitude, const uint32_t* phase, Planar out, int count)
{
    HWY_DYNAMIC_DISPATCH(add_tone)(amplitude, phase, out, count);
}

void receive(Planar x, const uint32_t* phase, Planar others, const Tuner& front, RandomWords radius,
             RandomWords angle, std::complex<float>* out, int count)
{
    HWY_DYNAMIC_DISPATCH(receive)(x, phase, others, front, radius, angle, out, count);
}

} // namespace gr::sbfcast::dsp::channel_kernels
#endif
