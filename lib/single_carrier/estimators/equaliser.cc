// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/estimators/equaliser.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

constexpr int kReach = Equaliser::kReach;
constexpr int kLength = 2 * kReach + 1;
/// The centre tap stays 1, since g takes care of the gain.
constexpr int kFree = kLength - 1;

/// On a flat channel each free tap fits one symbol's noise by chance, so the error that they
/// remove is Gamma(10) in those units. That passes 4 times its mean with a probability of 4e-9.
constexpr double kSignificance = 4;
/// As a share of the energy: far under any noise, and far over the rounding.
constexpr double kRidge = 1e-6;

/// The place in the filter of free tap i.
constexpr int place_of(int i) { return i < kReach ? i : i + 1; }

/// Calls visit(probe, position) for each known symbol.
template <class Visit>
void each_known(const FramePlan& plan, Visit visit)
{
    for (int j = 0; j < plan.size(); j++) {
        const Probe& probe = plan.probe(j);
        for (int t = probe.start; t < probe.start + probe.length; t++)
            visit(j, t);
    }
}

} // namespace

void Equaliser::factor(const FramePlan& plan, const cf* symbols, int known, double ridge)
{
    d_neighbours.resize(kFree * known);
    d_weights.assign(known, 1);
    int row = 0;
    each_known(plan, [&](int, int t) {
        for (int i = 0; i < kFree; i++)
            d_neighbours[i * known + row] = symbols[t - kReach + place_of(i)];
        row++;
    });
    d_fit.factor(d_neighbours.data(), d_weights.data(), kFree, known, ridge);
}

bool Equaliser::apply(const FramePlan& plan, const cf* expected, cf* symbols)
{
    // error conj(y) = Re(error) conj(y) + i Im(error) conj(y). Real sums of this kind vectorise.
    float with_real[2 * kLength] = {};
    float with_imaginary[2 * kLength] = {};
    float error_energy = 0;
    float energy = 0;
    int known = 0;
    each_known(plan, [&](int j, int t) {
        const cf error = expected[j] * plan.known()[t] - symbols[t];
        const float* parts = reinterpret_cast<const float*>(symbols + t - kReach);
#pragma GCC unroll 1
        for (int k = 0; k < 2 * kLength; k++) {
            with_real[k] += error.real() * parts[k];
            with_imaginary[k] += error.imag() * parts[k];
        }
        error_energy += std::norm(error);
        energy += std::norm(symbols[t]);
        known++;
    });
    cf correlations[kLength];
    for (int k = 0; k < kLength; k++)
        correlations[k] = {with_real[2 * k] + with_imaginary[2 * k + 1],
                           with_imaginary[2 * k] - with_real[2 * k + 1]};

    // The neighbours are nearly orthogonal, so tap k would remove |correlation|^2 / energy.
    cd solution[kFree];
    double removable = 0;
    for (int i = 0; i < kFree; i++) {
        solution[i] = correlations[place_of(i)];
        removable += std::norm(solution[i]) / energy;
    }
    const double by_chance = kFree * error_energy / known;
    if (!(removable > kSignificance * by_chance))
        return false;

    factor(plan, symbols, known, kRidge * energy);
    d_fit.whiten(solution, kFree);
    d_fit.solve(solution, kFree);

    cf taps[kLength];
    taps[kReach] = 1;
    for (int i = 0; i < kFree; i++)
        taps[place_of(i)] = solution[i];
    d_filtered.resize(plan.symbols());
    mix(taps, kLength, symbols - kReach, 1, plan.symbols(), d_filtered.data());
    std::copy(d_filtered.begin(), d_filtered.end(), symbols);
    return true;
}

} // namespace gr::sbfcast::dsp::single_carrier
