// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/equaliser.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

constexpr int kLength = 2 * Equaliser::kReach + 1;
constexpr int kFree = kLength - 1;

/// Calls visit(position, error) for each known symbol.
template <class Visit>
static void each_error(const FramePlan& plan, const cf* expected, const cf* symbols, Visit visit)
{
    for (int j = 0; j < plan.size(); j++) {
        const auto [start, length] = plan.probe(j);
        for (int t = start; t < start + length; t++)
            visit(t, expected[j] * plan.known()[t] - symbols[t]);
    }
}

bool Equaliser::apply(const FramePlan& plan, const cf* expected, cf* symbols)
{
    cf correlations[kLength] = {};
    float error_energy = 0, energy = 0;
    int known = 0;
    each_error(plan, expected, symbols, [&](int t, cf error) {
        for (int k = 0; k < kLength; k++)
            correlations[k] += error * std::conj(symbols[t - kReach + k]);
        error_energy += std::norm(error), energy += std::norm(symbols[t]), known++;
    });
    cd solution[kFree];
    double removable = 0;
    for (int i = 0; i < kFree; i++) {
        solution[i] = correlations[i + (i >= kReach)];
        removable += std::norm(solution[i]) / energy;
    }
    // On a flat channel the taps would fit kFree / known of the error by chance.
    if (!(removable > 4.0 * kFree / known * error_energy))
        return false;

    d_normal.reset(kFree);
    each_error(plan, expected, symbols, [&](int t, cf) {
        cf neighbours[kFree];
        std::copy_n(symbols + t - kReach, kReach, neighbours);
        std::copy_n(symbols + t + 1, kReach, neighbours + kReach);
        d_normal.add(neighbours, 1);
    });
    d_normal.factor(1e-6 * energy);
    d_normal.forward(solution, kFree);
    d_normal.backward(solution, kFree);

    cf taps[kLength];
    taps[kReach] = 1;
    for (int i = 0; i < kFree; i++)
        taps[i + (i >= kReach)] = solution[i];
    d_filtered.resize(plan.symbols());
    mix(taps, kLength, symbols - kReach, 1, plan.symbols(), d_filtered.data());
    std::copy(d_filtered.begin(), d_filtered.end(), symbols);
    return true;
}

} // namespace gr::sbfcast::dsp::single_carrier
