// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tone_canceller.h"

#include "simd/rotate.h"

#include <volk/volk.h>

#include <numeric>
#include <tuple>

namespace gr::sbfcast::dsp {
namespace {

/// In blocks. The longest average, of 16,400 samples, costs a signal at two samples a symbol
/// -39 dB. The rough one is as narrow as a bin of the tone finder.
constexpr int kShortestReach = 1, kRoughReach = 16, kLongestReach = 256;
/// Two averages disagree if the power of their difference passes this many variances of the
/// shorter. By chance that happens less than once in exp(this) times.
constexpr float kDisagreement = 7;
/// A tone's rough envelope has this many times the power that noise would give it.
constexpr float kConfirmed = 3;
/// The frequency is refined on sums of this many blocks, in which even a weak tone stands out.
constexpr int kGroup = 8;
/// The noise is measured over the span, to 10%, and in each stretch of blocks, to 35%. A stretch's
/// own figure counts only where it is clearly higher.
constexpr int kUsualDifferences = 200, kLocalDifferences = 17;
constexpr float kLouder = 3;

/// Only a tone that takes this many times the least share of the signal is worth splitting.
constexpr float kWorthSplitting = 3;
/// The envelope's spectrum is that of its groups, and so reaches two bins of the tone finder to
/// each side. It has this many points, and at least two for each turn over the groups that it
/// takes.
constexpr int kSplitPoints = 1024;
/// A Hann window's line falls by over 30 dB within this many such turns. A second line must stand
/// kProminent times above what lies that far to each side, which the skirt of a step does not.
constexpr double kLineReach = 2.5;
constexpr float kProminent = 10;
/// Two tones are first estimated in turn this often, over long averages.
constexpr int kSplitPasses = 4;

void turn(cf* values, const cf* turns, int count)
{
    volk_32fc_x2_multiply_32fc(values, values, turns, count);
}

void unturn(cf* values, const cf* turns, int count)
{
    volk_32fc_x2_multiply_conjugate_32fc(values, values, turns, count);
}

/// The sum of a conj(b).
cf correlate(const cf* a, const cf* b, int count)
{
    cf sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, a, b, count);
    return sum;
}

} // namespace

void ToneCanceller::prepare(cf* samples, int count, const std::vector<Span>& bursts)
{
    d_samples = samples;
    d_blocks = (count + kToneBlock - 1) / kToneBlock;
    d_usable.assign(d_blocks, true);
    d_usable.back() = count % kToneBlock == 0;
    for (const Span& burst : bursts)
        for (int b = burst.start / kToneBlock; b * kToneBlock < burst.end; b++)
            d_usable[b] = false;
    // The last stretch may run past the end.
    const int padded = kStretch * divide_up(d_blocks, kStretch);
    for (auto* values : {&d_measured, &d_turns, &d_phases, &d_envelope, &d_values, &d_slopes})
        values->resize(padded);
    for (auto* sums : {&d_sums_i, &d_sums_q, &d_counts})
        sums->assign(padded + 2 * kLongestReach + 1, 0);
    const auto end =
        std::partial_sum(d_usable.begin(), d_usable.end(), &d_counts[kLongestReach + 1]);
    std::fill(end, d_counts.data() + d_counts.size(), end[-1]);
}

void ToneCanceller::measure(const Tone& tone)
{
    std::fill_n(d_carrier, kToneBlock, 1);
    rotate(d_carrier, kToneBlock, 0, tone.frequency, d_carrier);
    std::fill(d_phases.begin(), d_phases.end(), 1);
    rotate(d_phases.data(), d_blocks, 0, tone.frequency * kToneBlock, d_phases.data());
    measure_tone(d_samples, d_carrier, d_blocks, d_measured.data());
    unturn(d_measured.data(), d_phases.data(), d_blocks);
    for (int b = 0; b < d_blocks; b++)
        d_measured[b] = d_usable[b] * (d_measured[b] + tone.envelope[b]);
}

/// Takes the rest of the frequency, and a steady drift, out of z. Each half of the span gives a
/// frequency, from the turn over a lag. A longer lag is more exact, once a shorter one has
/// removed its ambiguity.
void ToneCanceller::straighten()
{
    const int groups = d_blocks / kGroup;
    d_groups.resize(groups);
    for (int g = 0; g < groups; g++)
        d_groups[g] =
            std::accumulate(&d_measured[g * kGroup], &d_measured[g * kGroup] + kGroup, cf(0));
    // The phase is rate x + curve x^2, in radians, at x groups from the middle.
    double rate = 0, curve = 0;
    const double middle = (groups - 1) / 2.0;
    for (int lag = 1; 3 * lag <= groups; lag *= 3) {
        const int pairs = groups - lag;
        // Each later group, less the turn that is known so far.
        cf* later = d_values.data();
        rotate(&d_groups[lag], pairs, -lag * (rate + curve * (lag - 2 * middle)) / (2 * kPi),
               -lag * curve / kPi, later);
        const int half = divide_up(pairs, 2);
        const cd halves[2] = {correlate(later, d_groups.data(), half),
                              correlate(later + half, &d_groups[half], pairs - half)};
        rate += std::arg(halves[0] + halves[1]) / lag;
        curve += std::arg(halves[1] * std::conj(halves[0])) / (lag * pairs);
    }
    const double x = -middle - (kGroup - 1) / (2.0 * kGroup), dx = 1.0 / kGroup;
    chirp((rate + curve * x) * x, (rate + 2 * curve * x) * dx, curve * dx * dx, d_blocks,
          d_turns.data());
    unturn(d_measured.data(), d_turns.data(), d_blocks);
}

/// The variance of one z. A second difference holds 6 of it, and hardly any of a turning envelope.
/// Their powers are exponential, so their median is ln 2 of their mean.
std::optional<float> ToneCanceller::block_noise(int first, int end, int most_differences,
                                                float least)
{
    const float scale = 1 / (6 * std::log(2.f));
    const int stride = (end - first) / most_differences + 1;
    float powers[kUsualDifferences];
    int count = 0, over = 0;
    for (int b = first + 2; b < end; b += stride) {
        if (!(d_usable[b] && d_usable[b - 1] && d_usable[b - 2]))
            continue;
        powers[count] =
            scale * std::norm(d_measured[b] - 2.f * d_measured[b - 1] + d_measured[b - 2]);
        over += powers[count++] > least;
    }
    // Counting is far quicker than finding the median.
    return count && 2 * over >= count ? std::optional(quantile(powers, count, 0.5f)) : std::nullopt;
}

/// After a step of gain the noise would pass for a changing envelope, and the signal go with it.
float ToneCanceller::map_noise(bool is_local)
{
    const float usual = block_noise(0, d_blocks, kUsualDifferences, 0).value_or(0);
    d_noises.assign(divide_up(d_blocks, kStretch), usual);
    for (int s = 0; is_local && s < int(d_noises.size()); s++) {
        const int end = std::min((s + 1) * kStretch, d_blocks);
        d_noises[s] =
            block_noise(std::max(end - kStretch, 0), end, kLocalDifferences, kLouder * usual)
                .value_or(usual);
    }
    return usual;
}

void ToneCanceller::smooth(int shortest_reach, int longest_reach, Tone& tone)
{
    tone.least_residue =
        map_noise(shortest_reach < longest_reach) / std::min(2 * kLongestReach + 1, d_blocks);
    // The sums are of differences from a typical value, or single precision would not do.
    const cf typical = std::reduce(d_measured.begin(), d_measured.begin() + d_blocks) /
                       std::max(d_counts.back(), 1.f);
    cf sum = 0;
    for (int b = 0, at = kLongestReach + 1; at < int(d_counts.size()); b++, at++) {
        if (b < d_blocks)
            sum += d_measured[b] - d_usable[b] * typical;
        d_sums_i[at] = sum.real();
        d_sums_q[at] = sum.imag();
    }
    double residue = 0;
    for (int first = 0; first < d_blocks; first += kStretch) {
        const int at = first + kLongestReach;
        const float noise = d_noises[first / kStretch];
        float shares[kStretch], total = 0;
        agreeing_means({&d_sums_i[at], &d_sums_q[at], &d_counts[at]}, shortest_reach, longest_reach,
                       std::sqrt(kDisagreement * noise), &d_envelope[first], shares);
        for (int b = 0; b < std::min(kStretch, d_blocks - first); b++) {
            d_envelope[first + b] += shares[b] > 0 ? typical : 0;
            total += shares[b];
        }
        residue += noise * total;
    }
    turn(d_envelope.data(), d_turns.data(), d_blocks);
    const float power = correlate(d_envelope.data(), d_envelope.data(), d_blocks).real();
    tone.power = power / d_blocks;
    tone.residue = residue / d_blocks;
}

/// Subtracts the change in the envelope, which is taken as straight within a block.
void ToneCanceller::subtract(Tone& tone)
{
    for (int b = 0; b < d_blocks; b++)
        d_values[b] = d_envelope[b] - tone.envelope[b];
    const int last = d_blocks - 1;
    for (int b = 1; b < last; b++)
        d_slopes[b] = 0.5f * (d_values[b + 1] - d_values[b - 1]);
    d_slopes[0] = 0.5f * (d_values[std::min(1, last)] - d_values[0]);
    d_slopes[last] = 0.5f * (d_values[last] - d_values[std::max(last - 1, 0)]);
    turn(d_values.data(), d_phases.data(), d_blocks);
    turn(d_slopes.data(), d_phases.data(), d_blocks);
    cf ramp[kToneBlock];
    for (int i = 0; i < kToneBlock; i++)
        ramp[i] = d_carrier[i] * ((i + 0.5f) / kToneBlock - 0.5f);
    subtract_tone(d_values.data(), d_slopes.data(), d_carrier, ramp, d_blocks, d_samples);
    tone.envelope = d_envelope;
}

bool ToneCanceller::start(Tone& tone)
{
    tone.envelope.assign(d_blocks, 0);
    measure(tone);
    straighten();
    smooth(kRoughReach, kRoughReach, tone);
    if (!(tone.power > kConfirmed * tone.residue && std::isfinite(tone.power)))
        return false;
    subtract(tone);
    return true;
}

void ToneCanceller::estimate(Tone& tone, int shortest_reach, int longest_reach)
{
    measure(tone);
    straighten();
    smooth(shortest_reach, longest_reach, tone);
    subtract(tone);
}

void ToneCanceller::restore(Tone& tone)
{
    measure(tone);
    std::fill(d_envelope.begin(), d_envelope.end(), 0);
    subtract(tone);
}

void ToneCanceller::restart(Tone& tone) { estimate(tone, kRoughReach, kRoughReach); }

void ToneCanceller::refine(Tone& tone) { estimate(tone, kShortestReach, kLongestReach); }

std::optional<std::pair<double, double>> ToneCanceller::two_lines(const Tone& tone)
{
    // A periodogram through a Hann window, scaled so that a line's height is its power.
    const int groups = std::min(d_blocks / kGroup, kSplitPoints / 2);
    if (!groups)
        return std::nullopt;
    std::fill_n(d_fft.input(), kSplitPoints, 0);
    for (int g = 0; g < groups; g++) {
        // Alternating signs bring the frequency 0 to the middle.
        const float taper = (g % 2 ? -1 : 1) * (1 - std::cos(float(2 * kPi) * (g + 0.5f) / groups));
        for (int b = g * kGroup; b < (g + 1) * kGroup; b++)
            d_fft.input()[g] += tone.envelope[b] * (taper / (groups * kGroup));
    }
    d_fft.execute();
    std::vector<float> powers(kSplitPoints);
    volk_32fc_magnitude_squared_32f(powers.data(), d_fft.output(), kSplitPoints);
    const double step = 1.0 / (kSplitPoints * kGroup * kToneBlock);
    const int side = kSplitPoints / 2, reach = kLineReach * kSplitPoints / groups;

    const int first = std::max_element(powers.begin(), powers.end()) - powers.begin();
    int second = 0;
    for (int i = reach; i + reach < int(powers.size()); i++) {
        if (std::abs(i - first) <= reach || powers[i] < tone.residue)
            continue;
        const int away = i > first ? reach : -reach;
        const bool is_line = powers[i] >= std::max(powers[i - 1], powers[i + 1]) &&
                             powers[i] > kProminent * powers[i + away];
        if (is_line && (!second || powers[i] > powers[second]))
            second = i;
    }
    if (!second)
        return std::nullopt;
    return std::pair(tone.frequency + (first - side) * step,
                     tone.frequency + (second - side) * step);
}

bool ToneCanceller::split(Tone& tone, Tone& other)
{
    const auto lines =
        tone.residue > kWorthSplitting * tone.least_residue ? two_lines(tone) : std::nullopt;
    if (!lines)
        return false;
    restore(tone);
    other.envelope = tone.envelope;
    std::tie(tone.frequency, other.frequency) = *lines;

    // While the other is still there, it would mislead straighten().
    std::fill(d_turns.begin(), d_turns.end(), 1);
    for (int pass = 0; pass < kSplitPasses; pass++)
        for (Tone* each : {&tone, &other}) {
            measure(*each);
            if (2 * pass >= kSplitPasses)
                straighten();
            smooth(kLongestReach / 4, kLongestReach / 4, *each);
            subtract(*each);
        }
    refine(tone);
    refine(other);
    return true;
}

} // namespace gr::sbfcast::dsp
