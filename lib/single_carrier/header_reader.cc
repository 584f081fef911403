// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/header_reader.h"

#include "simd/kernels.h"
#include "single_carrier/frame_plan.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// The carrier offset, within +-range, that makes the segments most nearly constant.
/// `tones` is the preamble with its modulation removed; only [start, start + length) of each
/// segment is read. The segments' phases are unrelated, so their periodograms add.
double common_frequency(const cf* tones, int start, int length, double range)
{
    constexpr int kGroup = 4, kMaxGroups = kSegmentLength / kGroup, kSteps = 8;
    const int groups = length / kGroup;
    cf lags[kMaxGroups] = {}, sums[kMaxGroups];
    for (int s = 0; s < kSegments; s++) {
        const cf* segment = tones + s * kSegmentLength + start;
        for (int i = 0; i < groups; i++) {
            sums[i] = std::accumulate(segment + i * kGroup, segment + (i + 1) * kGroup, cf());
            for (int lag = 1; lag <= i; lag++)
                lags[lag] += sums[i] * std::conj(sums[i - lag]);
        }
    }
    double power[2 * kSteps + 1];
    for (int i = 0; i <= 2 * kSteps; i++) {
        const cf turn(phasor(-range * (i - kSteps) / kSteps * kGroup));
        cf sum = 0;
        for (int lag = groups - 1; lag > 0; lag--)
            sum = (sum + lags[lag]) * turn;
        power[i] = sum.real();
    }
    const int best = std::max_element(power + 1, power + 2 * kSteps) - power;
    const double fraction = peak_offset(power[best - 1], power[best], power[best + 1]);
    return range * (best + fraction - kSteps) / kSteps;
}

cf segment_mean(const cf* tones, int segment, int start, int length)
{
    const cf* from = tones + segment * kSegmentLength + start;
    return std::accumulate(from, from + length, cf()) / float(length);
}

} // namespace

void HeaderReader::rebuild_preamble(Acquisition& acquisition)
{
    cf control[kControlSymbols];
    d_control.encode(acquisition.header, control);
    write_preamble(control, acquisition.preamble.data());
}

bool HeaderReader::read(const cf* samples, const Candidate& candidate, Acquisition& result)
{
    const Moments level = moments(samples, 2 * kPreambleLength);
    if (!(level.power > 1e-30))
        return false;
    result.position = candidate.position;
    result.timing = candidate.timing;
    result.scale = 1 / std::sqrt(level.power);
    cf received[kPreambleLength], tones[kPreambleLength];
    d_sampler.load(samples, kPreambleLength,
                   {cf(level.mean), 0, result.scale, candidate.frequency});
    d_sampler.sample({candidate.timing, 0}, received);

    for (int s = 0; s < kSegments; s++)
        for (int i = 0, t = s * kSegmentLength + kSyncStart; i < kSyncLength; i++, t++)
            tones[t] = received[t] * sync_symbol(s, i);
    // In noise the detector may pick the bin next to the right one.
    const double coarse = common_frequency(tones, kSyncStart, kSyncLength, 1.5 * kFrequencyStep);
    rotate(received, kPreambleLength, 0, -coarse, received);
    rotate(tones, kPreambleLength, 0, -coarse, tones);

    cf gains[kSegments];
    for (int s = 0; s < kSegments; s++)
        gains[s] = segment_mean(tones, s, kSyncStart, kSyncLength);
    float llrs[kControlBits];
    for (int i = 0; i < kControlSymbols; i++) {
        const int t = header_position(i);
        const cf matched = received[t] * std::conj(gains[t / kSegmentLength]);
        llrs[2 * i] = matched.real(), llrs[2 * i + 1] = matched.imag();
    }
    const auto header = d_control.decode_header(llrs);
    if (!header || !fits_a_frame(*header))
        return false;

    // Now every symbol of the preamble is known.
    result.header = *header;
    rebuild_preamble(result);
    for (int t = 0; t < kPreambleLength; t++)
        tones[t] = received[t] * std::conj(result.preamble[t]);
    const double fine = common_frequency(tones, 0, kSegmentLength, 0.5 / kSegmentLength);
    rotate(tones, kPreambleLength, 0, -fine, tones);
    result.frequency = candidate.frequency + coarse + fine;

    float power = 0, scatter = 0;
    for (int s = 0; s < kSegments; s++) {
        const cf mean = segment_mean(tones, s, 0, kSegmentLength);
        power += std::norm(mean) / kSegments;
        for (int i = 0; i < kSegmentLength; i++)
            scatter += std::norm(tones[s * kSegmentLength + i] - mean);
    }
    result.noise = std::max(scatter / (kPreambleLength - kSegments), 1e-6f);
    result.snr = std::max(power / result.noise - 1.f / kSegmentLength, 0.02f);
    return true;
}

} // namespace gr::sbfcast::dsp::single_carrier
