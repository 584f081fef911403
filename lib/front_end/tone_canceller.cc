// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/tone_canceller.h"

#include <volk/volk.h>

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
constexpr int kStretch = 64;
constexpr int kUsualDifferences = 200, kLocalDifferences = 17;
constexpr float kLouder = 3;

/// Only a tone that takes this many times the least share of the signal is worth splitting.
constexpr float kWorthSplitting = 3;
/// The envelope's spectrum has this many points for each turn over the span, and reaches this far
/// to each side, in turns a sample: two bins of the tone finder.
constexpr int kOversampling = 2;
constexpr double kSplitRange = 2.0 / 1024;
/// A Hann window's line falls by over 30 dB within this many points. A second line must stand
/// kProminent times above what lies that far to each side, which the skirt of a step does not.
constexpr int kLineReach = 2 * kOversampling + 1;
constexpr float kProminent = 10;
/// Two tones are first estimated in turn this often, over long averages.
constexpr int kSplitPasses = 4;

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
    d_counts.assign(1, 0);
    for (const char usable : d_usable)
        d_counts.push_back(d_counts.back() + usable);
    for (auto* values : {&d_measured, &d_turns, &d_phases, &d_envelope, &d_values, &d_slopes})
        values->resize(d_blocks);
    d_sums.resize(d_blocks + 1);
}

void ToneCanceller::measure(const Tone& tone)
{
    for (int i = 0; i < kToneBlock; i++)
        d_carrier[i] = cf(phasor(tone.frequency * i));
    const cd step = phasor(tone.frequency * kToneBlock);
    cd phase = 1;
    for (int b = 0; b < d_blocks; b++, phase *= step) {
        cf sum;
        volk_32fc_x2_conjugate_dot_prod_32fc(&sum, d_samples + b * kToneBlock, d_carrier,
                                             kToneBlock);
        d_phases[b] = cf(phase);
        const cf left = sum * std::conj(d_phases[b]) / float(kToneBlock);
        d_measured[b] = d_usable[b] ? tone.envelope[b] + left : 0;
    }
}

/// Takes the rest of the frequency, and a steady drift, out of z. Each half of the span gives a
/// frequency, from the turn over a lag. A longer lag is more exact, once a shorter one has
/// removed its ambiguity.
void ToneCanceller::straighten()
{
    const int groups = d_blocks / kGroup;
    d_groups.assign(groups, 0);
    for (int b = 0; b < groups * kGroup; b++)
        d_groups[b / kGroup] += d_measured[b];
    // The phase is rate x + curve x^2, in radians, at x groups from the middle.
    double rate = 0, curve = 0;
    const double middle = (groups - 1) / 2.0;
    for (int lag = 1; 3 * lag <= groups; lag *= 3) {
        const int pairs = groups - lag;
        cd halves[2] = {};
        cd known = std::polar(1.0, -lag * (rate + curve * (lag - 2 * middle)));
        const cd step = std::polar(1.0, -2 * lag * curve);
        for (int g = 0; g < pairs; g++, known *= step)
            halves[2 * g >= pairs] += cd(d_groups[g + lag]) * std::conj(cd(d_groups[g])) * known;
        rate += std::arg(halves[0] + halves[1]) / lag;
        curve += std::arg(halves[1] * std::conj(halves[0])) / (lag * pairs);
    }
    const double x = -middle - (kGroup - 1) / (2.0 * kGroup), dx = 1.0 / kGroup;
    cd turn = std::polar(1.0, rate * x + curve * x * x);
    cd step = std::polar(1.0, rate * dx + curve * (2 * x + dx) * dx);
    const cd bend = std::polar(1.0, 2 * curve * dx * dx);
    for (int b = 0; b < d_blocks; b++, turn *= step, step *= bend) {
        d_turns[b] = cf(turn);
        d_measured[b] *= std::conj(d_turns[b]);
    }
}

/// The variance of one z. A second difference holds 6 of it, and hardly any of a turning envelope.
/// Their powers are exponential, so their median is ln 2 of their mean.
float ToneCanceller::block_noise(int first, int end, int most_differences)
{
    d_scratch.clear();
    for (int b = first + 2; b < end; b += (end - first) / most_differences + 1)
        if (d_usable[b] && d_usable[b - 1] && d_usable[b - 2])
            d_scratch.push_back(
                std::norm(d_measured[b] - 2.f * d_measured[b - 1] + d_measured[b - 2]));
    return d_scratch.empty() ? 0 : median(d_scratch) / (6 * std::log(2.f));
}

/// After a step of gain the noise would pass for a changing envelope, and the signal go with it.
float ToneCanceller::map_noise()
{
    const float usual = block_noise(0, d_blocks, kUsualDifferences);
    d_noises.assign(divide_up(d_blocks, kStretch), usual);
    for (int s = 0; s < int(d_noises.size()); s++) {
        const int end = std::min((s + 1) * kStretch, d_blocks);
        const float own = block_noise(std::max(end - kStretch, 0), end, kLocalDifferences);
        if (own > kLouder * usual)
            d_noises[s] = own;
    }
    return usual;
}

/// Lepski's rule: the reach doubles for as long as the average agrees with every shorter one.
void ToneCanceller::smooth(int shortest_reach, int longest_reach, Tone& tone)
{
    tone.least_residue = map_noise() / std::min(2 * kLongestReach + 1, d_blocks);
    for (int b = 0; b < d_blocks; b++)
        d_sums[b + 1] = d_sums[b] + cd(d_measured[b]);
    double power = 0, residue = 0;
    for (int b = 0; b < d_blocks; b++) {
        const float noise = d_noises[b / kStretch];
        cf accepted = 0;
        float variance = 0;
        // The averages so far confine I and Q to a box, which each further one must lie in.
        float low_i = -HUGE_VALF, high_i = HUGE_VALF, low_q = -HUGE_VALF, high_q = HUGE_VALF;
        for (int reach = shortest_reach; reach <= longest_reach; reach *= 2) {
            const int first = std::max(b - reach, 0), end = std::min(b + reach + 1, d_blocks);
            const int terms = d_counts[end] - d_counts[first];
            if (!terms)
                continue;
            const float share = 1.f / terms;
            const cf mean = cf(d_sums[end] - d_sums[first]) * share;
            const float i = mean.real(), q = mean.imag();
            if (i < low_i || i > high_i || q < low_q || q > high_q)
                break;
            accepted = mean;
            variance = noise * share;
            const float room = std::sqrt(kDisagreement * variance);
            low_i = std::max(low_i, i - room);
            high_i = std::min(high_i, i + room);
            low_q = std::max(low_q, q - room);
            high_q = std::min(high_q, q + room);
        }
        d_envelope[b] = accepted * d_turns[b];
        power += std::norm(accepted);
        residue += variance;
    }
    tone.power = power / d_blocks;
    tone.residue = residue / d_blocks;
}

/// Subtracts the change in the envelope, which is taken as straight within a block.
void ToneCanceller::subtract(Tone& tone)
{
    const auto change = [&](int b) { return d_envelope[b] - tone.envelope[b]; };
    for (int b = 0; b < d_blocks; b++) {
        const int before = std::max(b - 1, 0), after = std::min(b + 1, d_blocks - 1);
        d_values[b] = change(b) * d_phases[b];
        d_slopes[b] = (change(after) - change(before)) * d_phases[b] * 0.5f;
    }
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
    const int groups = d_blocks / kGroup;
    d_groups.assign(groups, 0);
    for (int g = 0; g < groups; g++) {
        const float taper = 1 - std::cos(2 * kPi * (g + 0.5) / groups);
        for (int b = g * kGroup; b < (g + 1) * kGroup; b++)
            d_groups[g] += tone.envelope[b] * (taper / (groups * kGroup));
    }
    const double step = 1.0 / (kOversampling * groups * kGroup * kToneBlock);
    const int side = kSplitRange / step;
    std::vector<float>& powers = d_scratch;
    powers.clear();
    for (int i = -side; i <= side; i++) {
        const cf turn(phasor(-i * step * kGroup * kToneBlock));
        cf sum = 0;
        for (int g = groups - 1; g >= 0; g--)
            sum = sum * turn + d_groups[g];
        powers.push_back(std::norm(sum));
    }

    const int first = std::max_element(powers.begin(), powers.end()) - powers.begin();
    int second = 0;
    for (int i = kLineReach; i + kLineReach < int(powers.size()); i++) {
        if (std::abs(i - first) <= kLineReach || powers[i] < tone.residue)
            continue;
        const int away = i > first ? kLineReach : -kLineReach;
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
