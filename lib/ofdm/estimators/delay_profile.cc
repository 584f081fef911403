// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/delay_profile.h"

#include "front_end/span.h"
#include "simd/kernels.h"

#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The valley's floor is at first the lowest mean of this many neighbours. Its walls begin this
/// many standard deviations of such a mean, and this share, above it.
constexpr int kFloorWidth = 4;
constexpr float kWallDeviations = 3.5f;
constexpr float kWallShare = 0.1f;
/// The lowest of many means is too low, so the floor is measured again over the valley found.
constexpr int kPasses = 3;
/// Phase noise makes the floor itself undulate. So a path counts only if it has more power than
/// the floor, or than this share of all the power: -20 dB.
constexpr float kFaintPath = 0.01f;
/// Without noise the floor is all rounding, so it is taken to be at least this share: -50 dB.
constexpr float kLeastFloor = 1e-5f;
/// A symbol's ramps make the walls slope, so the valley seems wider by about this many samples.
constexpr int kSlopes = 8;
/// Spans are rounded up to a multiple of this, so that most frames can keep the last one's plan.
constexpr int kSpanStep = 8;
/// What a preamble leaves of the carrier offset at -5 dB, in turns a sample, as an RMS.
constexpr double kPreambleDoubt = 1e-5;

float mean(const std::vector<float>& values, Span span)
{
    return std::accumulate(values.begin() + span.start, values.begin() + span.end, 0.f) /
           span.length();
}

struct Repetition {
    /// For each n up to the end of the next ramp: the mean of |y[n + M] - y[n]|^2 / 2, once the
    /// common turn that the carrier offset causes is taken out.
    std::vector<float> mismatches;
    /// The sum of all y[n + M] conj(y[n]), which has that turn.
    cd product;
    float power;
};

Repetition compare_prefixes(const Analyser& analyser, const Windows& windows)
{
    const int count = windows.numerology.prefix + kRamp;
    std::vector<cf> early(count), late(count), products(count);
    std::vector<float> energies(count), pairs(count);
    for (int t = 0; t < int(windows.kept.size()); t++) {
        if (!windows.heard(t))
            continue;
        const int first = std::lround(windows.start_of(t) + windows.walk(t));
        analyser.copy_corrected(first, count, early.data());
        analyser.copy_corrected(first + windows.numerology.fft_size, count, late.data());
        for (int n = 0; n < count; n++) {
            const float a = std::norm(early[n]), b = std::norm(late[n]);
            const float neither_blanked = std::min(a, b) > 0;
            products[n] += late[n] * std::conj(early[n]);
            energies[n] += neither_blanked * (a + b) / 2;
            pairs[n] += neither_blanked;
        }
    }
    const float power = mean(energies, {0, count}) / (mean(pairs, {0, count}) + kSilence);
    for (int n = 0; n < count; n++)
        energies[n] = std::max(energies[n] - std::abs(products[n]), 0.f) / (pairs[n] + kSilence);
    return {energies, std::accumulate(products.begin(), products.end(), cf(0)), power};
}

/// The run that lies furthest under `level`, in sum. Single values may pass it by chance.
Span deepest_run(const std::vector<float>& values, float level)
{
    Span best{0, int(values.size())};
    float most = 0, depth = 0;
    for (int n = 0, first = 0; n < int(values.size()); n++) {
        depth += level - values[n];
        if (depth > most) {
            most = depth;
            best = {first, n + 1};
        } else if (depth <= 0) {
            depth = 0;
            first = n + 1;
        }
    }
    return best;
}

} // namespace

Paths find_paths(const Analyser& analyser, const Windows& windows)
{
    const auto [values, product, power] = compare_prefixes(analyser, windows);
    float floor = HUGE_VALF;
    for (int n = 0; n + kFloorWidth <= int(values.size()); n++)
        floor = std::min(floor, mean(values, {n, n + kFloorWidth}));
    const float symbols = std::accumulate(windows.kept.begin(), windows.kept.end(), kSilence);
    const float wall = 1 + kWallShare + kWallDeviations / std::sqrt(kFloorWidth * symbols);
    Span valley;
    for (int pass = 0; pass < kPasses; pass++) {
        floor = std::max(floor, kLeastFloor * power);
        valley = deepest_run(values, wall * floor + std::min(floor, kFaintPath * power));
        floor = mean(values, valley);
    }

    const int prefix = windows.numerology.prefix;
    const int span = prefix - kRamp - valley.length();
    const bool is_wide = span > kStandard.prefix - kRamp;
    const int size = windows.numerology.fft_size;
    const double turns = std::arg(product * phasor(-windows.frequency * size)) / (2 * kPi);
    // The angle of n products of power 1 that sum to s has the variance n / (2 |s|^2) at most.
    const double variance = symbols * values.size() * power * power /
                            (2 * std::norm(product) * std::pow(2 * kPi * size, 2) + kSilence);
    const double gain = 1 / (1 + variance / (kPreambleDoubt * kPreambleDoubt));
    return {(valley.start + valley.end - prefix - kRamp) / 2.0,
            is_wide ? kSpanStep * divide_up(span + kSlopes, kSpanStep) : 0, gain * turns / size,
            std::sqrt(gain * variance), floor / (power + kSilence)};
}

} // namespace gr::sbfcast::dsp::ofdm
