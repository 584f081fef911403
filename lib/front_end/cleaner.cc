// SPDX-License-Identifier: GPL-3.0-or-later
#include "front_end/cleaner.h"

#include "front_end/sample_kernels.h"
#include "simd/kernels.h"

#include <cmath>

namespace gr::sbfcast::dsp {
namespace {

/// Each tone has an image in a receiver whose I and Q are out of balance.
constexpr int kMaxTones = 24;
/// Each round can uncover weaker tones and bursts.
constexpr int kRounds = 3;
/// A line within half a bin of a known tone is what is left of that tone.
constexpr double kSameTone = 0.5 / ToneFinder::kWindow;
/// Windows of the tone finder in a frame. Four find a tone 21 dB under a signal in half the band.
constexpr int kFrameWindows = 4;
/// The mean of n samples has the variance power / n. One whose own power is under this many
/// variances is left in, since taking it out would add more error than it removes.
constexpr float kSignificantDc = 4;
/// No receiver's noise gives this many zeros in a row, but a driver that fills a gap does.
constexpr int kLeastGap = 64;
/// A level that moves by over 60 dB is a gap or a fault, and is left as it is.
constexpr float kMostGain = 1000;
/// A louder span is a burst if its SNR is under -4 dB, which no mode survives, and under this share
/// of the best span's.
constexpr float kDrownedSnr = 0.4f;
constexpr float kDrownedShare = 0.33f;
/// Tones this near each other show in each other's first estimates. Every pass takes 13 dB or
/// more off that.
constexpr double kNeighbour = 32.0 / ToneFinder::kWindow;
constexpr int kSeparatingPasses = 2;
/// A peak in the signal's own spectrum gives an envelope only as far over its noise as the peak is
/// over its surroundings. Over a frame, a tone passes this from about -26 dB on.
constexpr float kTrueTone = 20;

double distance(double frequency, double other)
{
    return std::abs(std::remainder(frequency - other, 1.0));
}

void blank(const std::vector<Span>& bursts, Span within, cf* samples)
{
    for (const Span& burst : bursts)
        for (int i = std::max(burst.start, within.start); i < std::min(burst.end, within.end); i++)
            samples[i] = 0;
}

/// The mean of a span outside the bursts, which would add their noise to it.
cf mean_between(const std::vector<Span>& bursts, const cf* samples, Span span)
{
    cd sum = 0;
    const auto add = [&](int start, int end) {
        if (end > start)
            sum += moments(samples + start, end - start).mean * double(end - start);
    };
    int start = span.start;
    for (const Span& burst : bursts) {
        add(start, std::min(burst.start, span.end));
        start = std::max(start, burst.end);
    }
    add(start, span.end);
    return cf(sum / double(std::max(span.length() - overlap(span, bursts), 1)));
}

/// A store puts zeros before a stream's start and after its end.
Span without_padding(const cf* samples, int count)
{
    Span live{0, count};
    while (live.length() && samples[live.start] == cf(0))
        live.start++;
    while (live.length() && samples[live.end - 1] == cf(0))
        live.end--;
    return live;
}

int zeros_in_gaps(const cf* samples, int count)
{
    int zeros = 0;
    int run = 0;
    for (int i = 0; i < count; i++) {
        run = samples[i] == cf(0) ? run + 1 : 0;
        if (run >= kLeastGap)
            zeros += run == kLeastGap ? run : 1;
    }
    return zeros;
}

} // namespace

std::vector<Span> drowned_spans(const std::vector<Levelled>& spans, const std::vector<float>& snrs)
{
    size_t best = 0;
    for (size_t k = 1; k < spans.size(); k++)
        if (snrs[k] > snrs[best] || std::isnan(snrs[best]))
            best = k;
    std::vector<Span> drowned;
    for (size_t k = 0; k < spans.size(); k++)
        if (spans[k].gain < spans[best].gain &&
            snrs[k] < std::min(kDrownedSnr, kDrownedShare * snrs[best]))
            drowned.push_back(spans[k]);
    return drowned;
}

void Cleaner::begin(const cf* samples, int count)
{
    d_input = samples;
    d_count = count;
    d_result.evidence = {};
    // Even if these are clean, so that no memory is taken when a fault comes hours later.
    d_work.resize(std::max<size_t>(d_work.size(), count + kToneBlock));
}

void Cleaner::copy(cf offset)
{
    correct(d_input, d_count, offset, 0, 1, d_work.data());
    d_live = without_padding(d_input, d_count);
    blank_padding();
}

void Cleaner::find_bursts(int uneven)
{
    blank_padding();
    d_profile.measure(d_work.data(), d_count, 0, uneven);
    d_profile.find_bursts(d_result.bursts);
    prepare_canceller();
}

void Cleaner::blank_padding()
{
    std::fill_n(d_work.begin(), d_live.start, 0);
    std::fill(d_work.begin() + d_live.end, d_work.begin() + d_count + kToneBlock, 0);
}

void Cleaner::prepare_canceller()
{
    std::vector<Span> unusable = d_result.bursts;
    unusable.push_back({0, d_live.start});
    if (d_live.end < d_count)
        unusable.push_back({d_live.end, d_count});
    d_canceller.prepare(d_work.data(), d_count, unusable);
}

bool Cleaner::add_tones(int windows)
{
    int& tones = d_result.evidence.tones;
    const int before = tones;
    for (const double frequency :
         d_finder.find(d_work.data(), d_count, 0, windows, d_result.bursts)) {
        const bool known = std::any_of(d_tones.begin(), d_tones.begin() + tones, [&](auto& tone) {
            return distance(tone.frequency, frequency) < kSameTone;
        });
        if (known || tones == kMaxTones)
            continue;
        d_tones.resize(std::max<size_t>(d_tones.size(), tones + 1));
        d_tones[tones].frequency = frequency;
        tones += d_canceller.start(d_tones[tones]);
    }
    return tones > before;
}

void Cleaner::separate_neighbours(int first)
{
    const auto begin = d_tones.begin() + first;
    const auto end = d_tones.begin() + d_result.evidence.tones;
    for (int pass = 0; pass < kSeparatingPasses; pass++)
        for (auto tone = begin; tone != end; ++tone) {
            const auto is_neighbour = [&](const Tone& other) {
                return &other != &*tone && distance(other.frequency, tone->frequency) < kNeighbour;
            };
            if (std::any_of(begin, end, is_neighbour))
                d_canceller.restart(*tone);
        }
}

void Cleaner::drop_false_tones()
{
    int& tones = d_result.evidence.tones;
    for (int k = tones - 1; k >= 0; k--) {
        if (d_tones[k].power > kTrueTone * d_tones[k].residue)
            continue;
        d_canceller.restore(d_tones[k]);
        std::swap(d_tones[k], d_tones[--tones]);
    }
}

void Cleaner::split_pairs()
{
    int& tones = d_result.evidence.tones;
    for (int k = 0; k < tones && tones < kMaxTones; k++) {
        d_tones.resize(std::max<size_t>(d_tones.size(), tones + 1));
        tones += d_canceller.split(d_tones[k], d_tones[tones]);
    }
}

void Cleaner::cancel_tones(int uneven)
{
    Evidence& evidence = d_result.evidence;
    prepare_canceller();
    for (int round = 0; round < kRounds; round++) {
        const int refined = evidence.tones;
        if (!add_tones(ToneFinder::kMaxWindows))
            break;
        find_bursts(uneven);
        separate_neighbours(refined);
        // A tone that came late was too weak to disturb the first ones.
        for (int k = refined; k < evidence.tones; k++)
            d_canceller.refine(d_tones[k]);
    }
    if (!evidence.tones)
        return;
    drop_false_tones();
    split_pairs();
    find_bursts(uneven);
    const double rest = d_profile.mean_power(d_result.bursts) + kSilence;
    for (int k = 0; k < evidence.tones; k++) {
        evidence.tone_power += d_tones[k].power / rest;
        d_result.tone_residue += d_tones[k].residue / rest;
    }
}

void Cleaner::finish(Span span, float gain)
{
    cf* first = &d_work[span.start];
    blank(d_result.bursts, span, d_work.data());
    const int kept = span.length() - overlap(span, d_result.bursts);
    if (!kept)
        return;
    const Moments level = moments(first, span.length());
    const bool has_dc = std::norm(level.mean) * span.length() > kSignificantDc * level.power;
    const cf mean(has_dc ? level.mean * (double(span.length()) / kept) : 0);
    if (!has_dc && gain == 1)
        return;
    for (int i = 0; i < span.length(); i++)
        first[i] = (first[i] - mean) * gain;
    blank(d_result.bursts, span, d_work.data());
}

void Cleaner::level()
{
    int start = 0;
    double gain = 1;
    d_steps.push_back({d_count, 1});
    for (const LevelStep& step : d_steps) {
        const bool sane = gain < kMostGain && gain > 1 / kMostGain;
        const int end = std::clamp(step.position, start, d_count);
        const Levelled span{{start, end}, sane ? float(gain) : 1};
        finish(span, span.gain);
        if (d_steps.size() > 1)
            d_result.levelled.push_back(span);
        start = end;
        gain /= std::sqrt(step.ratio);
    }
    d_result.evidence.bursts = d_result.bursts.size();
    d_result.evidence.blanked = float(overlap({0, d_count}, d_result.bursts)) / d_count;
    d_result.samples = d_work.data();
}

const Cleaned& Cleaner::clean(const cf* samples, int count, int uneven, bool levels)
{
    begin(samples, count);
    Cleaned& result = d_result;
    result.samples = samples;
    result.levelled.clear();
    result.tone_residue = 0;

    const cf offset(moments(samples, count).mean);
    d_profile.measure(samples, count, offset, uneven);
    d_profile.find_bursts(result.bursts);
    d_steps.clear();
    if (levels)
        d_profile.find_steps(d_steps);
    if (result.bursts.empty() && d_steps.empty() &&
        d_finder.find(samples, count, offset, kFrameWindows).empty())
        return result;

    copy(result.bursts.empty() ? offset : mean_between(result.bursts, samples, {0, count}));
    // DC steps with the gain, and would then pass for a tone.
    for (size_t k = 0; !d_steps.empty() && k <= d_steps.size(); k++) {
        const Span span{k ? d_steps[k - 1].position : 0,
                        k < d_steps.size() ? d_steps[k].position : count};
        const cf mean = mean_between(result.bursts, d_work.data(), span);
        for (int i = span.start; i < span.end; i++)
            d_work[i] -= mean;
    }
    cancel_tones(uneven);
    if (levels)
        d_profile.find_steps(d_steps);
    result.evidence.gain_steps = d_steps.size();
    if (!result.bursts.empty() || !d_steps.empty() || result.evidence.tones)
        level();
    return result;
}

const Cleaned& Cleaner::revise(const std::vector<Span>& bursts, const std::vector<LevelStep>& steps)
{
    if (d_result.samples == d_input)
        copy(cf(moments(d_input, d_count).mean));
    d_result.bursts.insert(d_result.bursts.end(), bursts.begin(), bursts.end());
    merge(d_result.bursts);
    d_steps = steps;
    level();
    d_result.levelled.clear();
    return d_result;
}

void Cleaner::examine(Evidence& evidence)
{
    evidence.clipped = share_on_rails(d_input, d_count, d_result.bursts);
    const Span live = without_padding(d_input, d_count);
    evidence.missing = float(zeros_in_gaps(d_input + live.start, live.length())) / d_count;
}

const cf* Cleaner::for_search(const cf* samples, int count)
{
    constexpr int kWindow = ToneFinder::kWindow;
    const Span live = without_padding(samples, count);
    if (live.length() < kWindow)
        return samples;
    // A burst could hide the tones, so the quieter end is looked at.
    const cf* first = samples + live.start;
    const cf* last = samples + live.end - kWindow;
    const Moments early = moments(first, kWindow);
    const Moments late = moments(last, kWindow);
    const bool is_early = early.power < late.power;
    const cf offset(is_early ? early.mean : late.mean);
    if (d_finder.find(is_early ? first : last, kWindow, offset, 1).empty())
        return samples;

    begin(samples, count);
    copy(cf(moments(first, live.length()).mean));
    // Strong bursts are found even under tones. Nothing here needs to be exact, so the tones
    // that are left after one round are the last.
    for (int round = 0; round < 2; round++) {
        find_bursts(0);
        for (int k = 0; k < d_result.evidence.tones; k++)
            d_canceller.refine(d_tones[k]);
        if (!add_tones(2))
            break;
    }
    blank_padding();
    return d_work.data();
}

} // namespace gr::sbfcast::dsp
