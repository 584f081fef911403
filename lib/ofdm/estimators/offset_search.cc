// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/offset_search.h"

#include "ofdm/kernels.h"
#include "simd/rotate.h"

#include <algorithm>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The search cuts the subcarriers into strips of 1/16 of the sample rate.
constexpr int kStrips = 13;
/// The carrier offset that a preamble may leave, in turns a sample: 5 times its RMS at -5 dB.
constexpr double kMostFrequency = 5e-5;
/// The same, as a multiple of a doubt that is known.
constexpr double kDeviations = 3;
/// The clock offset that is covered: two crystals of 50 ppm, and half as much again.
constexpr double kMostDrift = 150e-6;
/// Steps of the search within the width of a peak.
constexpr int kOversampling = 3;

/// The middle of a strip, in sample rates.
constexpr double strip_centre(int strip) { return (strip - kStrips / 2) / 16.0; }

/// Of the pilots' power, in sample rates.
double mean_frequency(const PilotPlan& plan, const cf* measured, const float* weights)
{
    double total = 0, sum = 0;
    for (int j = 0; j < plan.size(); j++) {
        const float power = weights[j] * std::norm(measured[j]);
        total += power;
        sum += power * plan.numerology().bin(plan.pilots()[j].subcarrier);
    }
    return std::isnormal(total) ? sum / total / plan.numerology().fft_size : 0;
}

} // namespace

void OffsetSearch::measure_spectra(const PilotPlan& plan, const cf* measured, const float* weights,
                                   int reach, double step)
{
    const int points = 2 * reach + 1;
    const std::vector<cf> ones(points, 1);
    d_twiddles.resize(plan.grid().symbols() * points);
    for (int t = 0; t < plan.grid().symbols(); t++)
        rotate(ones.data(), points, reach * step * t, -step * t, &d_twiddles[t * points]);

    d_spectra.assign(kStrips * points, 0);
    std::vector<cf> sums(points);
    const int width = plan.grid().subcarriers() / kStrips;
    // Over this many subcarriers no path turns by more than a quarter turn from their middle, so
    // their pilots add up without the channel.
    const int coherent = std::max(plan.numerology().fft_size / std::max(plan.span(), 1), 2);
    for (const auto [first, count] : plan.cells())
        for (int j = first, opening = first; j < first + count; j++) {
            const Pilot& pilot = plan.pilots()[j];
            add_scaled(weights[j] * measured[j], &d_twiddles[pilot.symbol * points], points,
                       sums.data());
            const int strip = pilot.subcarrier / width;
            const int end =
                std::min((strip + 1) * width, plan.pilots()[opening].subcarrier + coherent);
            if (j + 1 < first + count && plan.pilots()[j + 1].subcarrier < end)
                continue;
            opening = j + 1;
            for (int i = 0; i < points; i++)
                d_spectra[strip * points + i] += std::norm(std::exchange(sums[i], 0));
        }
}

Offsets OffsetSearch::find(const PilotPlan& plan, const cf* measured, const float* weights,
                           double doubt)
{
    // The strip at f turns by frequency - f drift length each symbol: a line through the spectra.
    const int length = plan.numerology().length();
    const double edge = strip_centre(kStrips - 1);
    const double step = 1.0 / (kOversampling * plan.grid().symbols());
    const int periods = plan.grid().pilots_per_subcarrier() / kPeriodPilots;
    int frequencies = std::ceil(kMostFrequency * length / step);
    double centroid = 0;
    if (doubt > 0) {
        const int likely = std::ceil(kDeviations * doubt * length / step);
        frequencies = std::min(frequencies, std::max(likely, kOversampling * periods / 2));
        // The prefixes measure the frequency where the power lies.
        centroid = mean_frequency(plan, measured, weights);
    }
    const int tilts = kMostDrift * edge * length / step;
    const int reach = frequencies + std::ceil(tilts * (1 + std::abs(centroid) / edge)) + 1;
    measure_spectra(plan, measured, weights, reach, step);

    // The line's offset goes in half steps, and so does its rise from the middle to the edge.
    Offsets found;
    float best = -1;
    for (int tilt = -2 * tilts; tilt <= 2 * tilts; tilt++)
        for (int i = -2 * frequencies; i <= 2 * frequencies; i++) {
            const float offset = i - tilt * centroid / edge;
            float power = 0;
            for (int strip = 0; strip < kStrips; strip++) {
                const float at = reach + 0.5f * (offset + tilt * float(strip_centre(strip) / edge));
                const float* near = &d_spectra[strip * (2 * reach + 1) + int(at)];
                power += near[0] + (at - int(at)) * (near[1] - near[0]);
            }
            if (power > best) {
                best = power;
                found.frequency = 0.5 * offset * step;
                found.drift = -0.5 * tilt * step / (edge * length);
            }
        }
    return found;
}

} // namespace gr::sbfcast::dsp::ofdm
