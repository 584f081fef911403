// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/body_reader.h"

#include "beam/weights.h"
#include "fec/bits.h"
#include "simd/kernels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// DC and IQ imbalance, from the body's moments. A signal without imbalance has E[v^2] = 0.
Correction correction_for(const cf* samples, int symbols, const Acquisition& acquisition)
{
    const int body = symbols - kPreambleLength;
    const Moments start = moments(samples, 2 * kPreambleLength);
    const Moments rest = moments(samples + 2 * kPreambleLength, 2 * body);
    const cd mean = start.mean + (rest.mean - start.mean) * (double(body) / symbols);
    const cd image = rest.square / (2 * rest.power + 1e-30);
    // BPSK on a fixed beam is not circular. An estimate's own variance is about 1 / (2 body).
    const bool usable = acquisition.header.bits_per_symbol() > 1 && std::abs(image) < 0.15 &&
                        std::norm(image) > 2.0 / body;
    return {cf(mean), cf(usable ? image : 0), acquisition.scale, acquisition.frequency};
}

/// Five times the Cramer-Rao deviation of the preamble's estimate, and room for phase noise.
double frequency_doubt(float snr)
{
    const double cube = std::pow(kSegmentLength, 3);
    return 5 * std::sqrt(6 / (4 * kPi * kPi * snr * cube * kSegments)) + 2e-4;
}

} // namespace

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int periods,
                      PlacedFrame& frame)
{
    const Header& header = frame.header = acquisition.header;
    d_plan.set(header, periods, acquisition.preamble.data());
    const int symbols = d_plan.symbols();
    d_sampler.load(samples, symbols, correction_for(samples, symbols, acquisition));
    const Timing timing = d_timing.estimate(d_sampler.samples(), symbols, acquisition);
    // Samples far above the preamble's level overflow when squared.
    if (!std::isfinite(timing.offset + timing.drift))
        return false;
    d_received.resize(symbols + 2 * Equaliser::kReach);
    std::fill_n(received() + symbols, Equaliser::kReach, 0);
    d_sampler.sample(timing, received());

    const double offset = d_estimator.estimate(d_plan, received(), acquisition.noise,
                                               frequency_doubt(acquisition.snr));
    auto fit = d_estimator.assess(d_plan, received());
    if (!std::isfinite(fit.noise + offset))
        return false;
    // A sounding header has no CRC, and a preamble seen at the wrong offset can resemble one.
    if ((header.sounding || acquisition.guessed) && !fit.confirmed)
        return false;
    if (d_equaliser.apply(d_plan, d_estimator.expected(), received())) {
        d_estimator.refit(d_plan, received(), fit.noise);
        fit = d_estimator.assess(d_plan, received());
    }

    frame.position = acquisition.position;
    frame.end = frame.position + 2 * (timing.offset + symbols * (1 + timing.drift));
    frame.guessed = acquisition.guessed;
    frame.ends_well = fit.ends_well;
    frame.frequency = acquisition.frequency + offset;
    frame.drift = timing.drift;
    frame.evm = fit.evm;
    const int pilots = d_plan.probe(kSegments).length;
    frame.channel_variance = 1.f / (kPreambleLength + periods * pilots);
    frame.channel.resize(header.law.rank);
    d_estimator.channel(symbols / 2.0, frame.channel.data());
    frame.snr = 0;
    for (cf& entry : frame.channel)
        frame.snr += std::norm(entry /= std::sqrt(fit.noise));

    if (header.length && (read_eigenvalues(frame.header, periods) || frame.guessed))
        read_data(frame, periods, fit.noise);
    else
        frame.symbols.clear(), frame.llrs.clear();
    frame.llrs.resize(header.coded_bits(), 0);
    return true;
}

/// The data symbols of periods [first, last) without their pilots; their gains go to d_gains.
void BodyReader::combine_periods(const Law& law, uint32_t frame, int first, int last, cf* symbols)
{
    // g is held for 5 periods; at a Doppler of 1e-5 that leaves an error of -46 dB.
    constexpr int kPeriods = 5;
    cf g[kMaxRank], estimates[kPeriods * kPeriodLength];
    float gains[kPeriods * kPeriodLength];
    d_gains.resize((last - first) * kPeriodData);
    for (int period = first; period < last; period += kPeriods) {
        const int count = std::min(kPeriods, last - period), index = period * kPeriodLength;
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
    const int width = header.bits_per_symbol(), room = (periods - first) * kPeriodData;
    frame.symbols.resize(room);
    combine_periods(header.law, header.frame, first, periods, frame.symbols.data());
    float gain;
    volk_32f_accumulator_s32f(&gain, d_gains.data(), room);
    frame.snr = gain / (room * noise);

    const int count = std::min(room, (header.coded_bits() + width - 1) / width);
    frame.symbols.resize(count);
    frame.llrs.resize(count * width);
    demap(frame.symbols.data(), d_gains.data(), 1 / noise, width, count, frame.llrs.data());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::single_carrier
