// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/header_reader.h"

#include "simd/kernels.h"
#include "simd/rotate.h"
#include "single_carrier/estimators/frequency_estimator.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// In noise the detector may pick the frequency next to the right one.
constexpr double kCoarseRange = 1.5 * kFrequencyStep;
/// Half a turn over a segment. The sync words leave a third of that at -10 dB.
constexpr double kFineRange = 0.5 / kSegmentLength;

/// The body's search for the carrier spans this many deviations of the preamble's estimate, and
/// then room for phase noise, in turns a symbol.
constexpr double kFrequencyDeviations = 5;
constexpr double kPhaseNoiseRoom = 2e-4;

/// The detector's timing has twice the Cramer-Rao variance of this pulse, 0.15 / (symbols x SNR),
/// and the error of its parabola, in symbols.
constexpr double kTimingVarianceAtUnitEnergy = 2 * 0.15;
constexpr double kInterpolationError = 0.05;

/// The pulse's cut-off and the sampler's rounding leave more than this, -60 dB, with no noise.
constexpr float kLeastNoise = 1e-6f;
/// No header passes below -17 dB, so a lower estimate is chance.
constexpr float kLeastSnr = 0.02f;

/// A segment has met interference if its scatter is this many times the median, and leaves it an
/// SNR under 6 dB. By chance the scatter varies by 11%.
constexpr float kSpoiltScatter = 2.5f;
constexpr float kSpoiltSnr = 4;

/// The preamble with the sync words' signs removed. Only their places are set.
void strip_sync_words(const cf* received, cf* tones)
{
    for (int s = 0; s < kSegments; s++)
        for (int i = 0; i < kSyncLength; i++) {
            const int t = s * kSegmentLength + kSyncStart + i;
            tones[t] = received[t] * sync_symbol(s, i);
        }
}

cf segment_mean(const cf* tones, int segment, int start, int length)
{
    const cf* from = tones + segment * kSegmentLength + start;
    return std::accumulate(from, from + length, cf()) / float(length);
}

/// A segment as its gain plus noise: the powers of the two.
struct Segment {
    int number;
    float power = 0;
    float noise = 0;
};

/// Takes the carrier offset out of `tones`, returns it, and measures the segments. Any other
/// segment becomes zero.
double measure_segments(cf* tones, std::vector<Segment>& segments)
{
    auto kept = segments.begin();
    for (int s = 0; s < kSegments; s++) {
        if (kept != segments.end() && kept->number == s)
            ++kept;
        else
            std::fill_n(tones + s * kSegmentLength, kSegmentLength, 0);
    }
    const double offset = preamble_frequency(tones, 0, kSegmentLength, kFineRange);
    rotate(tones, kPreambleLength, 0, -offset, tones);
    for (Segment& segment : segments) {
        const cf mean = segment_mean(tones, segment.number, 0, kSegmentLength);
        float scatter = 0;
        for (int i = 0; i < kSegmentLength; i++)
            scatter += std::norm(tones[segment.number * kSegmentLength + i] - mean);
        segment.power = std::norm(mean);
        segment.noise = scatter / (kSegmentLength - 1);
    }
    return offset;
}

/// Those that no burst touches; or all, if that would leave too few to measure.
std::vector<Segment> segments_between(const std::vector<Span>& bursts)
{
    std::vector<Segment> segments;
    for (int s = 0; s < kSegments; s++) {
        const int start = kMargin + 2 * s * kSegmentLength;
        if (!overlap({start, start + 2 * kSegmentLength}, bursts))
            segments.push_back({s});
    }
    return segments.size() < 2 ? segments_between({}) : segments;
}

/// Returns whether there were any.
bool remove_spoilt(std::vector<Segment>& segments)
{
    std::vector<float> noises;
    for (const Segment& segment : segments)
        noises.push_back(segment.noise);
    const float limit = kSpoiltScatter * median(noises);
    const auto spoilt = [&](const Segment& segment) {
        return segment.noise > limit && segment.power < kSpoiltSnr * segment.noise;
    };
    segments.erase(std::remove_if(segments.begin(), segments.end(), spoilt), segments.end());
    return segments.size() < noises.size();
}

} // namespace

std::optional<Acquisition> HeaderReader::read(const cf* samples, const Candidate& candidate)
{
    // Until the header is known, a burst and a strong beam look alike. So the first try blanks
    // only what is far above the rest, the second also what is less so, and the last nothing.
    constexpr int kCount = Detector::kSpan + 2 * kMargin;
    const Cleaned& cleaned = d_cleaner.clean(samples - kMargin, kCount, kCount);
    auto acquisition = read_cleaned(cleaned.samples + kMargin, cleaned.bursts, candidate);
    if (acquisition)
        return acquisition;

    const float blanked = cleaned.evidence.blanked;
    const Cleaned& harder = d_cleaner.clean(samples - kMargin, kCount, 0);
    if (harder.evidence.blanked > blanked)
        acquisition = read_cleaned(harder.samples + kMargin, harder.bursts, candidate);
    if (!acquisition && blanked > 0)
        return read_cleaned(d_cleaner.for_search(samples - kMargin, kCount) + kMargin, {},
                            candidate);
    return acquisition;
}

std::optional<Acquisition> HeaderReader::read_cleaned(const cf* samples,
                                                      const std::vector<Span>& bursts,
                                                      const Candidate& candidate)
{
    const Moments level = moments(samples, 2 * kPreambleLength);
    if (!(level.power > kSilence))
        return std::nullopt;
    const float scale = 1 / std::sqrt(level.power);
    cf received[kPreambleLength];
    d_sampler.load(samples, kPreambleLength, {cf(level.mean), 0, scale, candidate.frequency});
    d_sampler.sample({candidate.timing, 0}, received);

    const double coarse = remove_coarse_offset(received);
    const auto header = decode(received);
    if (!header || !fits_a_frame(*header))
        return std::nullopt;

    Acquisition acquisition;
    acquisition.header = *header;
    acquisition.position = candidate.position;
    acquisition.timing = candidate.timing;
    acquisition.frequency = candidate.frequency + coarse;
    acquisition.scale = scale;
    rebuild_preamble(acquisition);
    measure(received, bursts, acquisition);
    return acquisition;
}

void HeaderReader::rebuild_preamble(Acquisition& acquisition)
{
    cf control[kControlSymbols];
    d_control.encode(acquisition.header, control);
    write_preamble(control, acquisition.preamble.data());
}

double HeaderReader::remove_coarse_offset(cf* received)
{
    cf tones[kPreambleLength];
    strip_sync_words(received, tones);
    const double offset = preamble_frequency(tones, kSyncStart, kSyncLength, kCoarseRange);
    rotate(received, kPreambleLength, 0, -offset, received);
    return offset;
}

std::optional<Header> HeaderReader::decode(const cf* received)
{
    cf tones[kPreambleLength];
    strip_sync_words(received, tones);
    cf gains[kSegments];
    for (int s = 0; s < kSegments; s++)
        gains[s] = segment_mean(tones, s, kSyncStart, kSyncLength);

    float llrs[kControlBits];
    for (int i = 0; i < kControlSymbols; i++) {
        const int t = header_position(i);
        const cf matched = received[t] * std::conj(gains[t / kSegmentLength]);
        llrs[2 * i] = matched.real();
        llrs[2 * i + 1] = matched.imag();
    }
    return d_control.decode_header(llrs);
}

void HeaderReader::measure(const cf* received, const std::vector<Span>& bursts,
                           Acquisition& acquisition)
{
    cf tones[kPreambleLength];
    for (int t = 0; t < kPreambleLength; t++)
        tones[t] = received[t] * std::conj(acquisition.preamble[t]);
    std::vector<Segment> segments = segments_between(bursts);
    acquisition.frequency += measure_segments(tones, segments);
    if (remove_spoilt(segments))
        acquisition.frequency += measure_segments(tones, segments);

    float power = 0;
    float noise = 0;
    for (const Segment& segment : segments) {
        power += segment.power / segments.size();
        noise += segment.noise / segments.size();
    }
    acquisition.noise = std::max(noise, kLeastNoise);
    // The power of a segment's mean holds 1 / 80 of the noise. Segments that are lost count as a
    // lower SNR.
    const float heard = float(segments.size()) / kSegments;
    const double snr =
        std::max(heard * (power / acquisition.noise - 1.f / kSegmentLength), kLeastSnr);

    acquisition.frequency_range =
        kFrequencyDeviations * std::sqrt(preamble_frequency_variance(snr)) + kPhaseNoiseRoom;
    acquisition.timing_variance = kTimingVarianceAtUnitEnergy / (kSegments * kSyncLength * snr) +
                                  kInterpolationError * kInterpolationError;
}

} // namespace gr::sbfcast::dsp::single_carrier
