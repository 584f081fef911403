// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/faults.h"

#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp {
namespace {

/// In standard deviations.
constexpr float kSignificant = 4;
/// A fault is blamed for at most this many times what was seen of it.
constexpr float kMostBlame = 4;
/// Pilots that are in place pass for slipped about once in exp(this) frames.
constexpr float kSlipOdds = 12;
/// However clean they are, it takes the evidence of about four pairs.
constexpr float kLeastSlip = 2;
/// Pilots under this share of the mean power have faded, not slipped.
constexpr float kFaded = 0.5f;
/// A signal that halves the pairs' correlation doubles their power.
constexpr float kLouder = 1.5f;
/// A fade that halves a correlation of 0.5 or more leaves at most two thirds of the power.
constexpr float kQuieter = 0.85f;

float power_of(const PilotPair& pair)
{
    return (std::norm(pair.first) + std::norm(pair.second)) / 2;
}

} // namespace

float beyond_chance(float removed, int terms, float noise)
{
    // In noise alone `removed` is Gamma(terms), in units of the noise.
    const float excess = removed - terms * noise;
    return excess > kSignificant * std::sqrt(float(terms)) * noise ? excess : 0;
}

void share_out(const Faults& faults, Evidence& evidence)
{
    const float noise = std::min(faults.noise, faults.error);
    const float excess = faults.error - noise;
    const float seen = faults.echo + faults.fading + faults.distortion + kSilence;
    const float blame = std::min(excess / seen, kMostBlame) / faults.error;
    evidence.echo = blame * faults.echo;
    evidence.fading = blame * faults.fading;
    evidence.distortion = blame * faults.distortion;
    evidence.narrowband = std::max(evidence.narrowband, faults.narrow * noise / faults.error);
}

float coherence_of(const std::vector<PilotPair>& pairs)
{
    double product = 0;
    double power = kSilence;
    for (const PilotPair& pair : pairs) {
        product += (pair.first * std::conj(pair.second)).real();
        power += power_of(pair);
    }
    return product / power;
}

/// Page's test. With the mean power P, Re(a conj b) has the mean c P in place and 0 after a slip.
/// So the sum of c P / 2 - Re(a conj b), taken from the end, climbs as far back as the slip. In
/// place it falls by m = c P / 2 a pair, with the variance v = (1 - c^2) P^2 / 2, and ever reaches
/// a height h with the probability exp(-2 m h / v).
Slip find_slip(const std::vector<PilotPair>& pairs, float coherence)
{
    const int count = pairs.size();
    float power = 0;
    for (const PilotPair& pair : pairs)
        power += power_of(pair) / count;

    const float height = kSlipOdds * (1 - coherence * coherence) / (2 * coherence + kSilence);
    float highest = power * std::max(height, kLeastSlip);
    float sum = 0;
    float energy = 0;
    Slip slip;
    for (int n = 1; n <= count; n++) {
        const PilotPair& pair = pairs[count - n];
        energy += power_of(pair);
        sum += coherence * power_of(pair) / 2 - (pair.first * std::conj(pair.second)).real();
        if (sum > highest && energy > kFaded * n * power) {
            highest = sum;
            const float after = energy * (count - n), before = n * (count * power - energy);
            slip = {float(n) / count, after > kLouder * before, after < kQuieter * before};
        }
    }
    return slip;
}

void note_slip(Slip slip, Evidence& evidence)
{
    if (slip.is_louder)
        evidence.intruder = true;
    else
        evidence.missing = std::max(evidence.missing, slip.share);
}

} // namespace gr::sbfcast::dsp
