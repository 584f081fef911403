// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/shaper.h"

#include "simd/kernels.h"
#include "single_carrier/pulse.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

/// Symbols shaped at a time: few, so that the streams stay in the first-level cache, but a whole
/// page of memory for each antenna.
constexpr int kChunk = 256;
constexpr int kHistory = 2 * kPulseReach;
constexpr int kTaps = kHistory + 1;

/// Full scale, less room for rounding.
constexpr float kSafePower = 0.999f;

/// The largest sum of |pulse| over the symbols that overlap at one instant.
constexpr float kPulsePeak = 1.6f;
/// I or Q of a complex Gaussian passes 3.2 times its RMS with a probability of 1e-5. The
/// pulse's swing in power, and a margin, make up the rest.
constexpr float kGaussianPeak = 3.7f;

/// The most that one of a codebook's pairs puts on the antenna whose row of F is `row`, for
/// symbols of magnitude 1: sqrt(K) (|F_2k| + |F_2k+1|).
static float strongest_pair(const Law& law, const cf* row)
{
    float most = 0;
    for (int k = 0; k < law.rank; k += 2)
        most = std::max(most, std::abs(row[k]) + std::abs(row[k + 1]));
    return std::sqrt(law.rank / 2.f) * most;
}

/// The highest |x| on the antenna whose row of F is `row`, at level 1. Each hard bound is
/// Cauchy-Schwarz on the norm that the scheme holds constant.
static float antenna_peak(const Law& law, const cf* row, float symbol_peak)
{
    // Sums over the streams: of |F_k|, of |F_k|^2, of |F_k|^2 / lambda_k, and of lambda_k.
    float sum = 0;
    float squares = 0;
    float whitened = 0;
    float power = 0;
    for (int k = 0; k < law.rank; k++) {
        const float size = std::abs(row[k]);
        sum += size;
        squares += size * size;
        whitened += size > 0 ? size * size / law.eigenvalues[k] : 0;
        power += law.eigenvalues[k];
    }
    const float rms = std::sqrt(squares);
    const float gaussian = kGaussianPeak * rms;
    const bool beams_may_align =
        law.alamouti() && (law.draw() != Draw::orthogonal || law.rank == 1);
    const float pulse = kPulsePeak * (beams_may_align ? std::sqrt(2.f) : 1);

    float data = gaussian;
    if (law.draw() == Draw::fixed)
        data = kPulsePeak * sum;
    else if (law.draw() == Draw::codebook)
        data = kPulsePeak * strongest_pair(law, row);
    else if (law.draw() == Draw::bingham)
        data = pulse * std::sqrt(whitened * power);
    else if (law.draw() != Draw::gaussian)
        data = std::min(gaussian, pulse * rms * std::sqrt(float(law.rank)));
    const float probes = std::min(kPulsePeak * sum, gaussian);
    return std::max(data * symbol_peak, probes);
}

float unclipped_level(const Design& design, float symbol_peak)
{
    float peak = 0;
    for (int n = 0; n < design.antennas; n++)
        peak = std::max(peak,
                        antenna_peak(design.law, &design.factor[n * design.law.rank], symbol_peak));
    return 1 / peak;
}

Shaper::Shaper(int antennas, int samples_per_symbol)
    : d_antennas(antennas), d_phases(samples_per_symbol), d_line(kHistory + kChunk),
      d_filtered(d_phases * kChunk), d_tails(antennas * kHistory * d_phases),
      d_tail_used(kHistory * d_phases)
{
    for (int phase = 0; phase < d_phases; phase++)
        for (int k = 0; k < kTaps; k++)
            d_taps.push_back(pulse(kPulseReach - k + double(phase) / d_phases));
}

void Shaper::set(const Design& design, float level)
{
    const int length = kHistory * d_phases;
    advance(nullptr, 0, kHistory, false);
    for (int n = 0; n < d_antennas; n++) {
        mix(d_weights.data() + n * d_rank, d_rank, d_shaped.data(), pitch(), length,
            d_filtered.data());
        add_tail(n, length, d_filtered.data());
        std::copy_n(d_filtered.begin(), length, &d_tails[n * length]);
    }
    d_tail_used = 0;

    d_rank = design.law.rank;
    d_history.assign(d_rank * kHistory, 0);
    d_shaped.resize(d_rank * pitch());
    d_weights = design.factor;
    d_row_powers.assign(d_antennas, 0);
    for (size_t i = 0; i < d_weights.size(); i++) {
        d_weights[i] *= level;
        d_row_powers[i / d_rank] += std::norm(d_weights[i]);
    }
}

size_t Shaper::pitch() const { return kChunk * d_phases; }

void Shaper::advance(const cf* beams, size_t stride, int count, bool has_past)
{
    for (int k = 0; k < d_rank; k++) {
        cf* history = &d_history[k * kHistory];
        const cf* line = has_past ? beams + k * stride - kHistory : d_line.data();
        if (!has_past) {
            std::copy_n(history, kHistory, d_line.begin());
            if (beams)
                std::copy_n(beams + k * stride, count, &d_line[kHistory]);
            else
                std::fill_n(&d_line[kHistory], count, 0);
        }
        std::copy_n(line + count, kHistory, history);
        for (int phase = 0; phase < d_phases; phase++) {
            // Between symbols, the oldest one is beyond the pulse's reach.
            const int first = phase > 0;
            filter(&d_taps[phase * kTaps + first], kTaps - first, line + first, count,
                   &d_filtered[phase * kChunk]);
        }
        interleave(d_filtered.data(), kChunk, d_phases, count, &d_shaped[k * pitch()]);
    }
}

void Shaper::add_tail(int antenna, int samples, cf* out) const
{
    const int length = kHistory * d_phases;
    for (int i = 0; i < std::min(samples, length - d_tail_used); i++)
        out[i] += d_tails[antenna * length + d_tail_used + i];
}

int Shaper::radiate(int samples, cf* const* outputs, size_t offset)
{
    mix_rows(d_weights.data(), d_antennas, d_rank, d_shaped.data(), pitch(), samples, outputs,
             offset);
    // By Cauchy-Schwarz, |x_n|^2 is at most the power of row n times that of the streams. That
    // clears most antennas without a look at their samples.
    const float peak = peak_power(d_shaped.data(), d_rank, pitch(), samples);
    const bool has_tail = d_tail_used < kHistory * d_phases;
    int clipped = 0;
    for (int n = 0; n < d_antennas; n++) {
        if (!has_tail && d_row_powers[n] * peak < kSafePower)
            continue;
        add_tail(n, samples, outputs[n] + offset);
        clipped += limit(outputs[n] + offset, samples);
    }
    d_tail_used = std::min(d_tail_used + samples, kHistory * d_phases);
    return clipped;
}

int Shaper::shape(const cf* beams, size_t stride, int count, cf* const* outputs, size_t offset)
{
    int clipped = 0;
    for (int done = 0; done < count; done += kChunk) {
        const int size = std::min(count - done, kChunk);
        advance(beams ? beams + done : nullptr, stride, size, beams && done);
        clipped += radiate(size * d_phases, outputs, offset + size_t(done) * d_phases);
    }
    return clipped;
}

} // namespace gr::sbfcast::dsp::single_carrier
