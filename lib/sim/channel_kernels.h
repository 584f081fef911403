// SPDX-License-Identifier: GPL-3.0-or-later
// The inner loops of the simulated channel, on separate real and imaginary arrays.
//
// Each works in whole vectors, so a sample's value does not depend on where a call began. In
// return it may read and write up to `padding` elements past the end of every array of samples.
#pragma once

#include <array>
#include <complex>
#include <cstdint>

namespace gr::sbfcast::dsp::channel_kernels {

constexpr int padding = 64; // floats in the widest vector that Highway supports on Arm

struct Planar {
    float* re;
    float* im;
    Planar operator+(int64_t offset) const { return {re + offset, im + offset}; }
};

/// Random word i of a stream is a hash of `first + i` under this key.
struct RandomWords {
    uint64_t key;
    uint32_t first;
};

/// What a receiver does to the signal after its mixer.
struct Tuner {
    float noise_rms;
    std::array<float, 4> iq; ///< row-major matrix applied to (I, Q), receive gain included
    std::complex<float> dc;
};

/// out[i] = sum_k (h[k] + (time + i) slope[k]) x[k stride + i]. `slope` may be null.
void mix(const std::complex<float>* h, const std::complex<float>* slope, int time, int antennas,
         Planar x, int stride, Planar out, int count);

/// out[i] = sum_k taps[k] x[i + k], over `length` taps.
void interpolate(const float* taps, int length, Planar x, Planar out, int count);

/// out[i] = gain x[i], plus what was there if `add`.
void scale(std::complex<float> gain, Planar x, bool add, Planar out, int count);

/// out[i] = mean + a uniform variate within +-`spread`.
void phase_steps(uint32_t mean, float spread, RandomWords words, uint32_t* out, int count);

/// Rapp's amplifier, of smoothness 2: x becomes x / (1 + (|x| / saturation)^4)^(1/4).
void compress(float saturation, Planar x, int count);

/// out[i] += amplitude, turned by phase[i] / 2^32 of a cycle.
void add_tone(std::complex<float> amplitude, const uint32_t* phase, Planar out, int count);

/// Turns x[i] by phase[i] / 2^32 of a cycle, adds Gaussian noise and `others`, which may be null,
/// and applies the front end.
void receive(Planar x, const uint32_t* phase, Planar others, const Tuner& front, RandomWords radius,
             RandomWords angle, std::complex<float>* out, int count);

} // namespace gr::sbfcast::dsp::channel_kernels
