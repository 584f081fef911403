// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded random inputs, and the statistics that the unit tests hold against theory.
#pragma once

#include "simd/types.h"

#include <algorithm>
#include <random>

namespace gr::sbfcast::dsp {

class Random {
public:
    explicit Random(uint32_t seed) : d_engine(seed) {}

    double uniform(double low, double high)
    {
        return std::uniform_real_distribution<double>(low, high)(d_engine);
    }

    float normal() { return d_normal(d_engine); }

    /// CN(0, power)
    cf complex_normal(float power = 1)
    {
        const float real = normal();
        return std::sqrt(power / 2) * cf(real, normal());
    }

    std::vector<cf> complex_normals(size_t count, float power = 1)
    {
        std::vector<cf> values(count);
        add_noise(values, power);
        return values;
    }

    void add_noise(std::vector<cf>& samples, float power)
    {
        for (cf& sample : samples)
            sample += complex_normal(power);
    }

    /// Each is below `limit`: 2 gives bits and 256 bytes.
    std::vector<uint8_t> below(int limit, size_t count)
    {
        std::vector<uint8_t> values(count);
        std::generate(values.begin(), values.end(), [&] { return d_engine() % limit; });
        return values;
    }

private:
    std::mt19937 d_engine;
    std::normal_distribution<float> d_normal;
};

class Mean {
public:
    void add(double value)
    {
        d_sum += value;
        d_count++;
    }

    double value() const { return d_sum / d_count; }

private:
    double d_sum = 0;
    long d_count = 0;
};

inline double from_db(double decibels) { return std::pow(10, decibels / 10); }

} // namespace gr::sbfcast::dsp
