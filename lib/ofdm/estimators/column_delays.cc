// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/column_delays.h"

#include "ofdm/kernels.h"

#include <volk/volk.h>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// A delay counts from this many times its own error. A smaller one is cheaper left in.
constexpr double kLeastDeviations = 2;

} // namespace

// A delay d turns z(u + lag) conj(z(u)) by -2 pi lag d / fft_size. Each doubling of the lag
// measures d anew, more finely, and the measurements are combined by their variances.
double ColumnDelays::mean_delay(const PilotPlan& plan, const cf* sums)
{
    const Numerology& numerology = plan.numerology();
    // Paths that span more than the standard prefix have no one delay, and stay about the delay 0.
    if (plan.span())
        return 0;
    // Before any measurement, it is anywhere in that prefix.
    double delay = 0;
    double variance = kStandard.prefix * kStandard.prefix / 12.0;
    // At the longest lag, the ends of the prefix turn by a whole turn.
    for (int lag = 2; lag * kStandard.prefix <= 2 * numerology.fft_size; lag *= 2) {
        cd sum = 0, squares = 0;
        double energy = 0;
        for (int u = 0; u + lag < numerology.subcarriers(); u++) {
            const bool across_carrier = numerology.bin(u + lag) - numerology.bin(u) != lag;
            if (across_carrier || plan.band_of(u) != plan.band_of(u + lag))
                continue;
            const cd product = cd(sums[u + lag]) * std::conj(cd(sums[u]));
            sum += product;
            squares += product * product;
            energy += std::norm(product);
        }
        // A sum that noise could have made says nothing.
        if (!(std::norm(sum) > 4 * energy))
            continue;
        // The products' energy at right angles to their sum gives the variance of its angle.
        const double sideways = (energy - (squares * std::conj(sum) / sum).real()) / 2;
        const double slope = -2 * kPi * lag / numerology.fft_size;
        const double error = std::max(sideways / std::norm(sum), 1e-12) / (slope * slope);
        const double gain = variance / (variance + error);
        delay += gain * std::arg(sum * std::polar(1.0, -slope * delay)) / slope;
        variance *= 1 - gain;
    }
    return std::abs(delay) > kLeastDeviations * std::sqrt(variance) ? delay : 0;
}

void ColumnDelays::estimate(const PilotPlan& plan, const cf* measured, const float* weights)
{
    const Numerology& numerology = plan.numerology();
    const int subcarriers = numerology.subcarriers();
    const int rank = plan.rank();
    d_sums.assign(rank * subcarriers, 0);
    for (int j = 0; j < plan.size(); j++) {
        const Pilot& pilot = plan.pilots()[j];
        d_sums[pilot.column * subcarriers + pilot.subcarrier] += weights[j] * measured[j];
    }
    d_delays.resize(rank);
    std::vector<float> turns(subcarriers * rank);
    for (int k = 0; k < rank; k++) {
        d_delays[k] = mean_delay(plan, &d_sums[k * subcarriers]);
        const float step = -d_delays[k] / numerology.fft_size;
        for (int u = 0; u < subcarriers; u++)
            turns[u * rank + k] = step * numerology.bin(u);
    }
    d_turns.resize(turns.size());
    turn(std::vector<cf>(turns.size(), 1).data(), turns.data(), turns.size(), d_turns.data());
    d_pilot_turns.resize(plan.size());
    for (int j = 0; j < plan.size(); j++)
        d_pilot_turns[j] = d_turns[plan.pilots()[j].subcarrier * rank + plan.pilots()[j].column];
}

void ColumnDelays::remove(const cf* values, cf* out) const
{
    volk_32fc_x2_multiply_conjugate_32fc(out, values, d_pilot_turns.data(), d_pilot_turns.size());
}

void ColumnDelays::restore(cf* values) const
{
    volk_32fc_x2_multiply_32fc(values, values, d_pilot_turns.data(), d_pilot_turns.size());
}

} // namespace gr::sbfcast::dsp::ofdm
