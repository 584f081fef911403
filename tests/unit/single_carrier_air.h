// SPDX-License-Identifier: GPL-3.0-or-later
// Single-carrier frames as they reach one receiver, made from the format and the pulse alone.
#pragma once

#include "random.h"
#include "single_carrier/frame_builder.h"
#include "single_carrier/symbol_sampler.h"

#include <numeric>

namespace gr::sbfcast::dsp::single_carrier {

/// A frame of random QPSK under the orthogonal scheme, through a channel g of unit norm. So its
/// symbols have a mean power of 1, and the SNR is 1 / noise.
struct TestFrame {
    TestFrame(int rank, int periods, Random& random) : g(random.complex_normals(rank))
    {
        float power = 0;
        for (cf entry : g)
            power += std::norm(entry);
        for (cf& entry : g)
            entry /= std::sqrt(power);

        header.law.scheme = kOpenLoop;
        header.law.rank = rank;
        header.code = kExternal;
        header.length = periods * kPeriodData * header.bits_per_symbol();
        auto bits = random.below(2, header.length);
        FrameBuilder builder;
        builder.build(header, bits);
        beams.assign(builder.beams(), builder.beams() + rank * builder.symbols());
        symbols.resize(builder.symbols());
        for (int k = 0; k < rank; k++)
            for (int t = 0; t < builder.symbols(); t++)
                symbols[t] += g[k] * beams[k * builder.symbols() + t];

        cf control[kControlSymbols];
        cf preamble[kPreambleLength];
        ControlCode().encode(header, control);
        write_preamble(control, preamble);
        plan.set(header, periods, preamble);
        for (int j = 0; j < plan.size(); j++)
            expected.push_back(std::inner_product(g.begin(), g.end(), plan.beam(j), cf()));
    }

    Header header;
    FramePlan plan;
    std::vector<cf> g;
    /// a x, a stream after another.
    std::vector<cf> beams;
    /// g a x for each symbol, and g a for each probe.
    std::vector<cf> symbols;
    std::vector<cf> expected;
};

/// Samples before the frame's nominal start, and after its end.
constexpr int kLead = 4 * kMargin;

/// The pulse, to 1 / 2048 of a symbol.
inline float tabled_pulse(double t)
{
    constexpr int kSteps = 2048;
    static const auto table = [] {
        std::vector<float> values;
        for (int i = 0; i <= (kPulseReach + 1) * kSteps; i++)
            values.push_back(pulse(double(i) / kSteps));
        return values;
    }();
    return table[int(std::abs(t) * kSteps + 0.5)];
}

/// Two samples a symbol, with no noise. White noise of power 2 N in these is N in a symbol.
inline std::vector<cf> on_air(const std::vector<cf>& symbols, Timing timing, double frequency = 0)
{
    std::vector<cf> samples(2 * symbols.size() + 2 * kLead);
    for (size_t t = 0; t < symbols.size(); t++) {
        const double centre = kLead + 2 * (t + timing.offset + timing.drift * t);
        for (int n = centre - 2 * kPulseReach; n <= centre + 2 * kPulseReach; n++)
            samples[n] += symbols[t] * tabled_pulse((n - centre) / 2);
    }
    for (size_t n = 0; frequency && n < samples.size(); n++)
        samples[n] *= cf(phasor(frequency * n / 2));
    return samples;
}

inline std::vector<cf> with_noise(std::vector<cf> values, float power, Random& random)
{
    random.add_noise(values, power);
    return values;
}

} // namespace gr::sbfcast::dsp::single_carrier
