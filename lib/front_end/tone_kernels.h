// SPDX-License-Identifier: GPL-3.0-or-later
// The tone canceller's vector loops.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// A tone's envelope has one value for this many samples.
constexpr int kToneBlock = 32;

/// out[b] is the mean over block b of samples[i] conj(carrier[i]).
void measure_tone(const cf* samples, const cf* carrier, int blocks, cf* out);

/// In block b, samples[i] -= values[b] carrier[i] + slopes[b] ramp[i].
void subtract_tone(const cf* values, const cf* slopes, const cf* carrier, const cf* ramp,
                   int blocks, cf* samples);

/// out[n] = exp(i (phase + rate n + curve n^2))
void chirp(double phase, double rate, double curve, int count, cf* out);

/// agreeing_means() works on this many values at a time, which have the same noise.
constexpr int kStretch = 64;

/// Running sums of a series' I and Q, and of how many of its values count. Entry n sums those
/// before n. They go on, unchanged, beyond both ends of the series.
struct RunningSums {
    const float *i, *q, *counts;
};

/// Lepski's rule, for a stretch: the mean over 2 reach + 1 values about each, where the reach
/// doubles for as long as I and Q stay within room / sqrt(n) of every earlier mean of n values.
/// `shares` gets 1 / n of the last mean, or 0 if there was none.
void agreeing_means(RunningSums sums, int shortest_reach, int longest_reach, float room, cf* means,
                    float* shares);

} // namespace gr::sbfcast::dsp
