// SPDX-License-Identifier: GPL-3.0-or-later
// Random draws for things that happen now and then. The standard fixes this generator's output,
// though not that of its distributions, so those are written out.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <random>

namespace gr::sbfcast::dsp {

class Events {
public:
    explicit Events(uint64_t seed) : d_random(seed) {}

    /// From 0 up to 1.
    double uniform() { return double(d_random() >> 11) * 0x1p-53; }

    double exponential() { return -std::log1p(-uniform()); }

    /// Complex, of unit power.
    std::complex<double> gaussian()
    {
        const double size = std::sqrt(exponential());
        return std::polar(size, 2 * M_PI * uniform());
    }

    /// The samples until the next event of a Poisson process.
    int64_t wait(double mean) { return std::llround(std::min(mean * exponential(), 1e18)); }

private:
    std::mt19937_64 d_random;
};

} // namespace gr::sbfcast::dsp
