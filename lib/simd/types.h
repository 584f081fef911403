// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "tables.h"

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::sbfcast::dsp {

using cf = std::complex<float>;
using cd = std::complex<double>;

constexpr double kPi = 3.14159265358979323846;

constexpr int divide_up(int a, int b) { return (a + b - 1) / b; }

/// How many of a constellation's `levels` are in use.
constexpr int positive_levels(const Modulation& modulation)
{
    return 1 << (modulation.bits - 1) / 2;
}

/// An empty buffer that can grow to `most` items without moving. Unused pages cost no memory.
template <typename T>
std::vector<T> with_room(size_t most)
{
    std::vector<T> buffer;
    buffer.reserve(most);
    return buffer;
}

/// exp(2 pi i turns)
inline cd phasor(double turns) { return std::polar(1.0, 2 * kPi * turns); }

/// Where the parabola through three evenly spaced values peaks, from the middle one, in steps.
inline double peak_offset(double before, double at, double after)
{
    const double curvature = before - 2 * at + after;
    return curvature < 0 && at >= before && at >= after ? 0.5 * (before - after) / curvature : 0;
}

} // namespace gr::sbfcast::dsp
