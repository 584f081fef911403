// SPDX-License-Identifier: GPL-3.0-or-later
// Single-precision vector operations for the search, with SIMD chosen at run time. Every array
// is padded to a multiple of kLanes.
#pragma once

#include <vector>

namespace gr::sbfcast::maths {

using Floats = std::vector<float>;

/// The floats in an AVX2 register.
constexpr int kLanes = 8;
constexpr int padded(int count) { return (count + kLanes - 1) / kLanes * kLanes; }

float dot(const float* x, const float* y, int size);
/// out = a x + b y. `out` may be x or y.
void blend(float a, const float* x, float b, const float* y, int size, float* out);

/// In a soft minimum no term's multiplier falls under exp(-3) of the largest, or the term could
/// sink unnoticed. Of 2, 3, 4 and 6, this came closest to capacity on Rayleigh channels.
constexpr float kLargestDiscount = 3;

/// Returns -log(sum_i exp(-p x_i)) / p over the first `count` values, which is at most
/// log(count) / p under their minimum. Each value is replaced by the derivative with respect to
/// it: its share, of a total of 1. A negligible share, and the padding, become exactly 0.
double soft_minimum(Floats& values, int count, float p);

} // namespace gr::sbfcast::maths
