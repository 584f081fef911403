// SPDX-License-Identifier: GPL-3.0-or-later
// Vector loops over complex streams that VOLK lacks, or has only one output at a time.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp {

/// out[i] = sum over k of weights[k] * in[k * stride + i]. With stride 1 this is a filter.
void mix(const cf* weights, int terms, const cf* in, size_t stride, int count, cf* out);

/// mix() for each row of a matrix of weights, which is faster than one row at a time. Row n goes
/// to outputs[n] + offset.
void mix_rows(const cf* weights, int rows, int terms, const cf* in, size_t stride, int count,
              cf* const* outputs, size_t offset);

/// out[i] = sum over k of taps[k] * in[i + k]; with `add`, on top of what out holds.
void filter(const float* taps, int length, const cf* in, int count, cf* out, bool add = false);

/// The sum of a[i] b[i]. VOLK's keeps one sum, and waits for each addition.
cf dot(const cf* a, const cf* b, int count);

/// out[i * ways + k] = in[k * stride + i]
void interleave(const cf* in, size_t stride, int ways, int count, cf* out);

/// Holds I and Q within +-1, and returns how many samples it changed.
int limit(cf* samples, int count);

/// The highest, over i, of the sum over k of |in[k * stride + i]|^2.
float peak_power(const cf* in, int streams, size_t stride, int count);

/// The even and the odd samples of `pairs` pairs.
void deinterleave(const cf* in, int pairs, cf* even, cf* odd);

/// A power under this is silence. Added to a divisor, it keeps 0 / 0 away.
constexpr float kSilence = 1e-30f;

/// Copies samples, with zero for any part that is NaN or too large to be squared and summed.
void copy_finite(const cf* in, int count, cf* out);

/// With v = in[i] - offset, out[i] = scale * (v - image * conj(v)).
void correct(const cf* in, int count, cf offset, cf image, float scale, cf* out);

struct Moments {
    cd mean;
    /// The means of |v|^2 and of v^2, about `mean`.
    double power;
    cd square;
};
Moments moments(const cf* in, int count);

/// The symbol-rate line in the power of a matched-filter output at two samples a symbol (Lee,
/// 2002). Its argument is 2 pi times the timing offset in symbols. Reads one sample more.
cf timing_line(const cf* in, int symbols);

} // namespace gr::sbfcast::dsp
