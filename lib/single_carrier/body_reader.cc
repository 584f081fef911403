// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/body_reader.h"

#include "fec/bits.h"
#include "front_end/local_noise.h"

#include <volk/volk.h>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Two measures of one noise differ by 2% or so. This is the log of a ratio of 0.4 dB.
constexpr float kSameNoise = 0.1f;

/// Undoing a true step brings the noise back to the preamble's. Undoing a fade does not, and leaves
/// more error than that.
bool steps_may_be_fades(const Explanation& slow, const Acquisition& acquisition)
{
    const bool has_steps = slow.levelled || slow.evidence.gain_steps;
    const bool noise_moved = std::abs(std::log(slow.fit.noise / acquisition.noise)) > kSameNoise;
    const bool error_grew = slow.error * std::pow(acquisition.scale, 2) > acquisition.noise;
    return has_steps && noise_moved && error_grew;
}

/// Sets the frame's g, its variance, and the SNR that it implies.
void report_channel(const Combiner& data, float noise, Frame& frame)
{
    frame.channel_variance = data.variance;
    frame.channel.resize(data.plan.rank());
    data.estimator.channel(data.plan.symbols() / 2.0, frame.channel.data());
    frame.snr = 0;
    for (cf& entry : frame.channel) {
        entry /= std::sqrt(noise);
        frame.snr += std::norm(entry);
    }
}

} // namespace

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int periods,
                      PlacedFrame& frame)
{
    auto found = choose_model(samples, acquisition, periods, frame.hurried);
    // A sounding header has no CRC, and a preamble seen at the wrong offset can resemble one.
    if (!found || ((acquisition.header.sounding || acquisition.guessed) && !found->fit.confirmed))
        return false;
    found->fit = d_chosen->equalise(found->fit);
    const Combiner data = d_chosen->combiner(*found);

    frame.position = acquisition.position;
    frame.samples = 2 * data.plan.symbols() * (1 + found->timing.drift);
    frame.end = frame.position + 2 * found->timing.offset + frame.samples;
    frame.ends_well = found->ends_well;
    frame.guessed = acquisition.guessed;
    frame.frequency = acquisition.frequency + found->offset;
    frame.drift = found->timing.drift;
    frame.evm = found->fit.evm;
    frame.evidence = found->evidence;
    report_channel(data, found->fit.noise, frame);

    const bool has_data = acquisition.header.length;
    const auto header =
        has_data ? data.with_eigenvalues(acquisition.header, d_control) : std::nullopt;
    // A guess still has the eigenvalues of the frame before.
    frame.header = header.value_or(acquisition.header);
    if (header || (has_data && frame.guessed)) {
        const size_t draws = std::min(frame.header.law.rank, kUsualRank) * data.plan.symbols();
        d_draws.resize(std::max(d_draws.size(), draws));
        if (!frame.hurried)
            d_chosen->sharpen(frame.header, *found, d_draws);
        read_data(data, found->fit.noise, frame);
    } else {
        frame.symbols.clear();
        frame.llrs.clear();
    }
    frame.llrs.resize(frame.header.coded_bits(), 0);
    return true;
}

void BodyReader::examine(Frame& frame)
{
    d_chosen->examine(frame.header, frame.evm, frame.evidence);
}

std::optional<Explanation> BodyReader::choose_model(const cf* samples,
                                                    const Acquisition& acquisition, int periods,
                                                    bool hurried)
{
    // The second estimator is seldom needed. It goes first if it has never held so long a frame, so
    // that its buffers grow now, and not at some fade hours later.
    if (symbols_of(acquisition.header) > d_estimators[1 - d_first].longest())
        d_first = 1 - d_first;
    d_chosen = &d_estimators[d_first];
    BodyEstimator* spare = &d_estimators[1 - d_first];
    auto best = d_chosen->explain(samples, acquisition, periods, Pace::slow, true);
    if (!best || !(steps_may_be_fades(*best, acquisition) ||
                   d_chosen->channel().is_outrun(d_chosen->plan(), acquisition.noise)))
        return best;
    const auto consider_fast = [&](bool levels) {
        const auto other = spare->explain(samples, acquisition, periods, Pace::fast, levels);
        if (other && other->error < best->error) {
            best = other;
            std::swap(d_chosen, spare);
        }
    };
    const bool levelled = best->levelled;
    consider_fast(true);
    // A deep fade can pass for a step of gain, so the last model leaves such steps in.
    if (levelled && !hurried)
        consider_fast(false);
    return best;
}

void BodyReader::read_data(const Combiner& data, float noise, Frame& frame)
{
    const int periods = data.plan.periods();
    const Header& header = frame.header;
    const int first = header.eigenvalue_blocks() * kControlPeriods;
    const int width = header.bits_per_symbol();
    const int room = (periods - first) * kPeriodData;
    frame.symbols.resize(room);
    d_gains.resize(room);
    data.combine(header.law, header.frame, first, periods, frame.symbols.data(), d_gains.data());
    float gain;
    volk_32f_accumulator_s32f(&gain, d_gains.data(), room);
    frame.snr = gain / (room * noise);

    const int count = std::min(room, divide_up(header.coded_bits(), width));
    frame.symbols.resize(count);
    frame.llrs.resize(count * width);
    data.erase_bursts(first, periods, d_gains.data());
    frame.evidence.noisy_runs =
        follow_noise(frame.symbols.data(), d_gains.data(), count, header.constellation(), noise);
    demap(frame.symbols.data(), d_gains.data(), 1 / noise, header.constellation(), count,
          frame.llrs.data());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::single_carrier
