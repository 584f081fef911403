// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/body_reader.h"

#include "beam/weights.h"
#include "fec/bits.h"
#include "simd/kernels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// A real tuner's image is under -16 dB. More than that is the signal's own doing.
constexpr double kMaxImage = 0.15;
/// An estimate of the image from n samples has the variance 1 / n or so. Correcting a smaller one
/// than two deviations would only add that noise.
constexpr double kImageSignificance = 4;

/// g is held for this many periods. At a Doppler of 1e-5 that leaves an error of -46 dB.
constexpr int kHeldPeriods = 5;

/// DC is the frame's mean. A circular signal u has E[u^2] = 0, so v = u + image conj(u) has
///
///     image = E[v^2] / (2 E[|v|^2])
Correction correction_for(const cf* samples, int symbols, const Acquisition& acquisition)
{
    const int body_samples = 2 * (symbols - kPreambleLength);
    const Moments preamble = moments(samples, 2 * kPreambleLength);
    const Moments body = moments(samples + 2 * kPreambleLength, body_samples);
    const double body_share = body_samples / (2.0 * symbols);
    const cd mean = preamble.mean + body_share * (body.mean - preamble.mean);

    const cd image = body.square / (2 * body.power + kSilence);
    // BPSK on a fixed beam is not circular.
    const bool usable = acquisition.header.bits_per_symbol() > 1 && std::abs(image) < kMaxImage &&
                        std::norm(image) > kImageSignificance / body_samples;
    return {cf(mean), cf(usable ? image : 0), acquisition.scale, acquisition.frequency};
}

} // namespace

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int periods,
                      PlacedFrame& frame)
{
    frame.header = acquisition.header;
    const Header& header = frame.header;
    d_plan.set(header, periods, acquisition.preamble.data());
    const auto timing = sample_symbols(samples, acquisition);
    if (!timing)
        return false;

    const double offset =
        d_estimator.estimate(d_plan, received(), acquisition.noise, acquisition.frequency_range);
    FrameFit fit = assess();
    if (!std::isfinite(fit.noise + offset))
        return false;
    // A sounding header has no CRC, and a preamble seen at the wrong offset can resemble one.
    if ((header.sounding || acquisition.guessed) && !fit.confirmed)
        return false;
    if (d_equaliser.apply(d_plan, d_estimator.expected(), received())) {
        d_estimator.refit(d_plan, received(), fit.noise);
        fit = assess();
    }

    frame.position = acquisition.position;
    frame.end = frame.position + 2 * (timing->offset + d_plan.symbols() * (1 + timing->drift));
    frame.guessed = acquisition.guessed;
    frame.ends_well = fit.ends_well;
    frame.frequency = acquisition.frequency + offset;
    frame.drift = timing->drift;
    frame.evm = fit.evm;
    report_channel(frame, fit.noise);

    // A guess still has the eigenvalues of the frame before.
    if (header.length && (read_eigenvalues(frame.header, periods) || frame.guessed)) {
        read_data(frame, periods, fit.noise);
    } else {
        frame.symbols.clear();
        frame.llrs.clear();
    }
    frame.llrs.resize(header.coded_bits(), 0);
    return true;
}

std::optional<Timing> BodyReader::sample_symbols(const cf* samples, const Acquisition& acquisition)
{
    const int symbols = d_plan.symbols();
    d_sampler.load(samples, symbols, correction_for(samples, symbols, acquisition));
    const Timing timing = d_timing.estimate(d_sampler.samples(), symbols, acquisition.timing,
                                            acquisition.timing_variance);
    // Samples far above the preamble's level overflow when squared.
    if (!std::isfinite(timing.offset + timing.drift))
        return std::nullopt;
    d_received.resize(symbols + 2 * Equaliser::kReach);
    std::fill_n(received() + symbols, Equaliser::kReach, 0);
    d_sampler.sample(timing, received());
    return timing;
}

FrameFit BodyReader::assess()
{
    return assess_fit(d_plan, d_estimator.expected(), d_estimator.unknowns(), received());
}

void BodyReader::report_channel(Frame& frame, float noise) const
{
    frame.channel_variance = 1.f / d_plan.known_symbols();
    frame.channel.resize(d_plan.rank());
    d_estimator.channel(d_plan.symbols() / 2.0, frame.channel.data());
    frame.snr = 0;
    for (cf& entry : frame.channel) {
        entry /= std::sqrt(noise);
        frame.snr += std::norm(entry);
    }
}

void BodyReader::combine_periods(const Law& law, uint32_t frame, int first, int last, cf* symbols)
{
    cf g[kMaxRank];
    cf estimates[kHeldPeriods * kPeriodLength];
    float gains[kHeldPeriods * kPeriodLength];
    d_gains.resize((last - first) * kPeriodData);
    for (int period = first; period < last; period += kHeldPeriods) {
        const int count = std::min(kHeldPeriods, last - period);
        const int index = period * kPeriodLength;
        d_estimator.channel(kPreambleLength + index + count * kPeriodLength / 2.0, g);
        combine(law, g, frame, index, received() + kPreambleLength + index, count * kPeriodLength,
                estimates, gains);
        for (int p = 0; p < count; p++) {
            const int to = (period + p - first) * kPeriodData;
            std::copy_n(estimates + p * kPeriodLength, kPeriodData, symbols + to);
            std::copy_n(gains + p * kPeriodLength, kPeriodData, &d_gains[to]);
        }
    }
}

bool BodyReader::read_eigenvalues(Header& header, int periods)
{
    if (periods <= header.eigenvalue_blocks() * kControlPeriods)
        return false;
    Law opening = header.law;
    opening.scheme = kElliptic;
    for (int block = 0; block < header.eigenvalue_blocks(); block++) {
        cf symbols[kControlSymbols];
        float llrs[kControlBits];
        combine_periods(opening, header.frame, block * kControlPeriods,
                        (block + 1) * kControlPeriods, symbols);
        demap(symbols, d_gains.data(), 1, 2, kControlSymbols, llrs);
        const auto bytes = d_control.decode(llrs);
        if (!bytes)
            return false;
        parse_eigenvalues(*bytes, block, header.law);
    }
    return true;
}

void BodyReader::read_data(PlacedFrame& frame, int periods, float noise)
{
    const Header& header = frame.header;
    const int first = header.eigenvalue_blocks() * kControlPeriods;
    const int width = header.bits_per_symbol();
    const int room = (periods - first) * kPeriodData;
    frame.symbols.resize(room);
    combine_periods(header.law, header.frame, first, periods, frame.symbols.data());
    float gain;
    volk_32f_accumulator_s32f(&gain, d_gains.data(), room);
    frame.snr = gain / (room * noise);

    const int count = std::min(room, divide_up(header.coded_bits(), width));
    frame.symbols.resize(count);
    frame.llrs.resize(count * width);
    demap(frame.symbols.data(), d_gains.data(), 1 / noise, width, count, frame.llrs.data());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::single_carrier
