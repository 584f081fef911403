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

} // namespace

std::optional<Acquisition> HeaderReader::read(const cf* samples, const Candidate& candidate)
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
    measure(received, acquisition);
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

void HeaderReader::measure(const cf* received, Acquisition& acquisition)
{
    cf tones[kPreambleLength];
    for (int t = 0; t < kPreambleLength; t++)
        tones[t] = received[t] * std::conj(acquisition.preamble[t]);
    const double fine = preamble_frequency(tones, 0, kSegmentLength, kFineRange);
    rotate(tones, kPreambleLength, 0, -fine, tones);
    acquisition.frequency += fine;

    // Each segment is now its gain plus noise. The power of its mean holds 1 / 80 of that noise.
    float power = 0;
    float scatter = 0;
    for (int s = 0; s < kSegments; s++) {
        const cf mean = segment_mean(tones, s, 0, kSegmentLength);
        power += std::norm(mean) / kSegments;
        for (int i = 0; i < kSegmentLength; i++)
            scatter += std::norm(tones[s * kSegmentLength + i] - mean);
    }
    acquisition.noise = std::max(scatter / (kPreambleLength - kSegments), kLeastNoise);
    const double snr = std::max(power / acquisition.noise - 1.f / kSegmentLength, kLeastSnr);

    acquisition.frequency_range =
        kFrequencyDeviations * std::sqrt(preamble_frequency_variance(snr)) + kPhaseNoiseRoom;
    acquisition.timing_variance = kTimingVarianceAtUnitEnergy / (kSegments * kSyncLength * snr) +
                                  kInterpolationError * kInterpolationError;
}

} // namespace gr::sbfcast::dsp::single_carrier
