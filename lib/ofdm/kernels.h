// SPDX-License-Identifier: GPL-3.0-or-later
// The OFDM receiver's vector loops. No output may overlap an input.
#pragma once

#include "simd/types.h"

namespace gr::sbfcast::dsp::ofdm {

/// out[i] = in[i] exp(2 pi i turns[i])
void turn(const cf* in, const float* turns, int count, cf* out);

/// sums[i] += weight * in[i]
void add_scaled(cf weight, const cf* in, int count, cf* sums);

/// sums[i] += weight * in[i]
void add_scaled(cf weight, const float* in, int count, cf* sums);

/// sums[i] += weights[i] * in[i]
void add_products(const float* weights, const cf* in, int count, cf* sums);

/// gram() reads, and ignores, up to this many values past the end of each row and of the weights.
constexpr int kGramOverrun = 8;

/// For b <= a and a >= first: out[a * size + b] = sum over i of weights[i] x_a[i] x_b[i], where the
/// row x_a starts at rows + a * stride.
void gram(const float* rows, size_t stride, int first, int size, const float* weights, int count,
          float* out);

constexpr int kBlock = 40;

/// Sums over a block x, and its partner of an earlier time.
struct BlockSums {
    cf sum;
    float energy;
    /// Of x[i] conj(earlier[i]).
    cf product;
};
/// Reads one sample more of each.
BlockSums block_sums(const cf* x, const cf* earlier);

} // namespace gr::sbfcast::dsp::ofdm
