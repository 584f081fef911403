// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/body_reader.h"

#include "beam/long_draws.h"
#include "beam/weights.h"
#include "fec/bits.h"
#include "front_end/local_noise.h"
#include "simd/kernels.h"
#include "single_carrier/estimators/data_aid.h"
#include "single_carrier/estimators/error_analysis.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// A real tuner's image is under -16 dB. More than that is the signal's own doing.
constexpr double kMaxImage = 0.15;
/// An estimate of the image from n samples has the variance 1 / n or so. Correcting a smaller one
/// than two deviations would only add that noise.
constexpr double kImageSignificance = 4;

/// g is held for this many periods. At a Doppler of 1e-5 that leaves an error of -46 dB. In fast
/// fading it is a straight line instead, which leaves -50 dB at 2e-4.
constexpr int kHeldPeriods = 5;

/// A symbol this near a burst has lost a part of its pulse. Beyond that the loss is under -27 dB.
constexpr int kBurstGuard = 2;
/// The data is searched for a step over at most this many periods on each side of its probe.
constexpr int kStepReach = 8;
/// Steps within this many samples of each other are one.
constexpr int kSameStep = 400;
/// A step's place is the best of hundreds, so it can fit as much noise as this many unknowns.
constexpr int kUnknownsPerStep = 15;
/// Two measures of one noise differ by 2% or so. This is the log of a ratio of 0.4 dB.
constexpr float kSameNoise = 0.1f;

/// DC is the frame's mean. A circular signal u has E[u^2] = 0, so v = u + image conj(u) has
///
///     image = E[v^2] / (2 E[|v|^2])
Correction correction_for(const cf* samples, int symbols, const Acquisition& acquisition,
                          float scale)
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
    return {cf(mean), cf(usable ? image : 0), scale, acquisition.frequency};
}

float gain_of_longest(const std::vector<Levelled>& spans)
{
    const auto is_shorter = [](Span a, Span b) { return a.length() < b.length(); };
    return spans.empty() ? 1 : std::max_element(spans.begin(), spans.end(), is_shorter)->gain;
}

/// The share of the known symbols that lie in a span.
float known_share(const FramePlan& plan, Span span)
{
    int count = 0;
    for (int j = 0; j < plan.size(); j++)
        if (plan.probe(j).start >= span.start && plan.probe(j).start < span.end)
            count += plan.probe(j).length;
    return float(count) / std::max(plan.known_symbols(), 1);
}

} // namespace

std::optional<BodyReader::Outcome> BodyReader::attempt(Reading reading, const cf* samples,
                                                       const Acquisition& acquisition, int periods,
                                                       PlacedFrame& frame)
{
    d_pace = reading.pace;
    frame.header = acquisition.header;
    d_plan.set(frame.header, periods, acquisition.preamble.data());
    const Cleaned& cleaned = d_cleaner.clean(samples - kMargin, 2 * (d_plan.symbols() + kMargin),
                                             kMargin + 2 * kPreambleLength, reading.levels);
    frame.evidence = cleaned.evidence;
    d_tone_residue = cleaned.tone_residue;
    d_joints.clear();
    for (size_t k = 1; k < cleaned.levelled.size(); k++)
        d_joints.push_back(cleaned.levelled[k].start);
    d_scale = acquisition.scale;
    if (acquisition.guessed) {
        // Whatever took the preamble is no guide to the channel, nor to the level.
        d_plan.drop_within(0, kPreambleLength);
        d_scale /= gain_of_longest(cleaned.levelled);
    }
    auto fit = estimate(cleaned, acquisition);
    if (!fit)
        return std::nullopt;
    // Pilots that have slipped are about to be dropped.
    frame.ends_well = fit->ends_well;
    const float log_gain = std::log(d_scale) + mean_log_gain(cleaned.levelled);
    if (const Cleaned* mended = mend(cleaned, *fit, frame))
        fit = estimate(*mended, acquisition);
    if (!fit)
        return std::nullopt;
    // Akaike's final prediction error: the noise, and as much as each unknown adds to it. A
    // symbol that is given up has in effect an unknown of its own.
    const int unknowns = d_estimator.unknowns() + kUnknownsPerStep * frame.evidence.gain_steps +
                         d_plan.dropped_symbols();
    const float excess = float(unknowns) / (d_plan.known_symbols() + d_plan.dropped_symbols());
    const float error = fit->noise * (1 + excess) * std::exp(-2 * (log_gain + d_mended_gain));
    return Outcome{*fit, error, !d_joints.empty()};
}

float BodyReader::mean_log_gain(const std::vector<Levelled>& spans) const
{
    float sum = 0;
    for (const Levelled& span : spans) {
        const Span symbols = symbols_in(span, 0);
        sum += std::log(span.gain) * known_share(d_plan, symbols);
    }
    return sum;
}

std::optional<FrameFit> BodyReader::read_best(const cf* samples, const Acquisition& acquisition,
                                              int periods, PlacedFrame& frame)
{
    const auto read_as = [&](Reading reading) {
        return attempt(reading, samples, acquisition, periods, frame);
    };
    Reading chosen{Pace::slow, true};
    const auto slow = read_as(chosen);
    if (!slow)
        return std::nullopt;
    // Undoing a true step brings the noise back to the preamble's. Undoing a fade does not, and
    // leaves more error than that.
    const bool has_steps = slow->levelled || frame.evidence.gain_steps;
    const bool noise_moved = std::abs(std::log(slow->fit.noise / acquisition.noise)) > kSameNoise;
    const bool error_grew = slow->error * std::pow(acquisition.scale, 2) > acquisition.noise;
    const bool may_be_fades = has_steps && noise_moved && error_grew;
    if (!may_be_fades && !d_estimator.is_outrun(d_plan, acquisition.noise))
        return slow->fit;

    Outcome best = *slow;
    bool is_latest = true;
    for (const bool levels : {true, false}) {
        if (!levels && !slow->levelled)
            break;
        const auto fast = read_as({Pace::fast, levels});
        is_latest = fast && fast->error < best.error;
        if (is_latest) {
            best = *fast;
            chosen = {Pace::fast, levels};
        }
    }
    if (!is_latest)
        read_as(chosen);
    return best.fit;
}

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int periods,
                      PlacedFrame& frame)
{
    const Header& header = frame.header;
    auto fit = read_best(samples, acquisition, periods, frame);
    // A sounding header has no CRC, and a preamble seen at the wrong offset can resemble one.
    if (!fit || ((header.sounding || acquisition.guessed) && !fit->confirmed))
        return false;
    std::copy_n(received(), kPreambleLength, d_preamble.begin());
    if (d_equaliser.apply(d_plan, d_estimator.expected(), received())) {
        d_estimator.refit(d_plan, received(), fit->noise);
        fit = assess();
    }

    frame.position = acquisition.position;
    frame.samples = 2 * d_plan.symbols() * (1 + d_timing.drift);
    frame.end = frame.position + 2 * d_timing.offset + frame.samples;
    frame.guessed = acquisition.guessed;
    frame.frequency = acquisition.frequency + d_offset;
    frame.drift = d_timing.drift;
    frame.evm = fit->evm;
    report_channel(frame, fit->noise);

    // A guess still has the eigenvalues of the frame before.
    if (header.length && (read_eigenvalues(frame.header) || frame.guessed)) {
        read_data(frame, fit->noise);
    } else {
        frame.symbols.clear();
        frame.llrs.clear();
    }
    frame.llrs.resize(header.coded_bits(), 0);
    return true;
}

void BodyReader::examine(Frame& frame)
{
    Evidence& evidence = frame.evidence;
    d_cleaner.examine(evidence);
    evidence.missing += 1 - float(d_plan.periods()) / periods_of(frame.header);
    const float error = frame.evm * frame.evm + kSilence;
    evidence.narrowband = std::min(1.f, d_tone_residue * (1 + error) / error);
    analyse_error(d_plan, d_estimator.expected(), d_preamble.data(), received(), evidence);
}

std::optional<FrameFit> BodyReader::estimate(const Cleaned& cleaned, const Acquisition& acquisition)
{
    const cf* samples = cleaned.samples + kMargin;
    const int symbols = d_plan.symbols();
    d_sampler.load(samples, symbols, correction_for(samples, symbols, acquisition, d_scale));
    d_timing = d_timing_estimator.estimate(d_sampler.samples(), symbols, acquisition.timing,
                                           acquisition.timing_variance);
    // Samples far above the preamble's level overflow when squared.
    if (!std::isfinite(d_timing.offset + d_timing.drift))
        return std::nullopt;
    d_received.resize(symbols + 2 * Equaliser::kReach);
    std::fill_n(received() + symbols, Equaliser::kReach, 0);
    d_sampler.sample(d_timing, received());

    d_bursts.clear();
    for (const Span& burst : cleaned.bursts)
        d_bursts.push_back(symbols_in(burst, kBurstGuard));
    // A large step is placed only to a few samples, and those have the wrong gain.
    for (const int joint : d_joints)
        d_bursts.push_back(symbols_in({joint, joint}, kBurstGuard));
    for (const Span& burst : d_bursts)
        d_plan.drop_within(burst.start, burst.end);
    if (d_plan.known_symbols() <= d_plan.rank())
        return std::nullopt;
    d_offset = d_estimator.estimate(d_plan, received(), acquisition.noise,
                                    acquisition.frequency_range, d_pace);
    const FrameFit fit = assess();
    return std::isfinite(fit.noise + d_offset) ? std::optional(fit) : std::nullopt;
}

int BodyReader::sample_of(int symbol) const
{
    return kMargin + std::lround(2 * (symbol * (1 + d_timing.drift) + d_timing.offset) - 0.5);
}

Span BodyReader::symbols_in(Span samples, int guard) const
{
    const auto first_from = [&](int sample) {
        const double symbol = ((sample - kMargin) / 2.0 - d_timing.offset) / (1 + d_timing.drift);
        return int(std::clamp<double>(std::ceil(symbol), -kMargin, d_plan.symbols() + kMargin));
    };
    return {first_from(samples.start) - guard, first_from(samples.end) + guard};
}

const Cleaned* BodyReader::mend(const Cleaned& cleaned, const FrameFit& fit, Frame& frame)
{
    d_screen.measure(d_plan, d_estimator.expected(), received());
    const std::vector<Span> bursts = long_bursts(cleaned);
    for (const Span& burst : bursts) {
        const Span symbols = symbols_in(burst, kBurstGuard);
        d_plan.drop_within(symbols.start, symbols.end);
    }
    const bool dropped = d_screen.drop_outliers(d_plan) || !bursts.empty();
    if (dropped) {
        d_estimator.refit(d_plan, received(), fit.noise);
        d_screen.measure(d_plan, d_estimator.expected(), received());
    }

    const auto found = find_steps(d_plan, d_estimator, d_screen, received(), fit.noise);
    d_mended_gain = 0;
    if (!dropped && found.empty())
        return nullptr;
    const bool has_data = !found.empty() && frame.header.length && read_eigenvalues(frame.header);
    Evidence& evidence = frame.evidence;
    evidence.gain_steps = std::max<int>(evidence.gain_steps - 2 * bursts.size(), 0);
    std::vector<LevelStep> steps;
    for (const GainStep& step : found) {
        const int position = sample_of(place_step(step, has_data ? &frame.header : nullptr));
        steps.push_back({position, step.size * step.size});
        evidence.gain_steps +=
            std::none_of(cleaned.levelled.begin(), cleaned.levelled.end(),
                         [&](Span span) { return std::abs(span.start - position) < kSameStep; });
    }
    for (const GainStep& step : found) {
        const Span after{d_plan.period_start(step.place), d_plan.symbols()};
        d_mended_gain -= std::log(step.size) * known_share(d_plan, after);
    }
    const Cleaned& mended = d_cleaner.revise(bursts, steps);
    evidence.bursts = mended.evidence.bursts;
    evidence.blanked = mended.evidence.blanked;
    return &mended;
}

std::vector<Span> BodyReader::long_bursts(const Cleaned& cleaned) const
{
    std::vector<float> snrs;
    for (const Levelled& span : cleaned.levelled)
        snrs.push_back(d_screen.snr_within(d_plan, symbols_in(span, 0)));
    return drowned_spans(cleaned.levelled, snrs);
}

int BodyReader::place_step(const GainStep& step, const Header* header)
{
    const int period = step.place - kSegments;
    const int first_of_data = header ? header->eigenvalue_blocks() * kControlPeriods : 0;
    if (!header || period < first_of_data) {
        // The step may lie within either of these probes.
        if (period <= 0 || d_plan.sounding()) {
            d_plan.drop(step.place - 1);
            d_plan.drop(step.place);
        }
        return d_plan.period_start(step.place);
    }

    // As far as the probe beyond the nearest on each side, since noise can move the step by one.
    const auto is_dropped = [&](int at) { return !d_plan.probe(kSegments + at).length; };
    const int earliest = std::max(period - kStepReach, first_of_data);
    const int latest = std::min(period + kStepReach, d_plan.periods() - 1);
    int first = std::max(period - 1, earliest);
    int last = period;
    while (first > earliest && is_dropped(first))
        first--;
    while (last < latest && is_dropped(last))
        last++;
    const int end = std::min(last + 1, latest) + 1;

    cf symbols[(2 * kStepReach + 1) * kPeriodData];
    combine_periods(header->law, header->frame, first, end, symbols);
    erase_bursts(first, end);
    for (int i = 0; i < (period - first) * kPeriodData; i++)
        symbols[i] /= step.size;
    const int before = symbols_before_step(symbols, d_gains.data(), (end - first) * kPeriodData,
                                           header->constellation(), step.size);
    // A step at a period's boundary is on the side of its pilots that they showed.
    const int whole = before / kPeriodData;
    const int rest = before % kPeriodData;
    const bool before_pilots = !rest && first + whole > period;
    return d_plan.period_start(kSegments + first + whole) + rest -
           (before_pilots ? kPeriodLength - kPeriodData : 0);
}

FrameFit BodyReader::assess()
{
    return assess_fit(d_plan, d_estimator.expected(), d_estimator.unknowns(), received());
}

void BodyReader::report_channel(Frame& frame, float noise) const
{
    frame.channel_variance = d_estimator.variance(d_plan);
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
    cf slope[kMaxRank];
    cf estimates[kHeldPeriods * kPeriodLength];
    float gains[kHeldPeriods * kPeriodLength];
    d_gains.resize((last - first) * kPeriodData);
    const float variance = d_estimator.variance(d_plan);
    for (int period = first; period < last; period += kHeldPeriods) {
        const int count = std::min(kHeldPeriods, last - period);
        const int index = period * kPeriodLength;
        const int start = kPreambleLength + index;
        const int length = count * kPeriodLength;
        const bool is_fast = d_pace == Pace::fast;
        if (is_fast)
            d_estimator.doppler_model()->straighten(start, length, g, slope);
        else
            d_estimator.channel(start + length / 2.0, g);
        combine(law, g, frame, index, received() + start, length, estimates, gains,
                is_fast ? slope : nullptr);
        distrust_long_draws(law, frame, index, length, variance, gains);
        for (int p = 0; p < count; p++) {
            const int to = (period + p - first) * kPeriodData;
            std::copy_n(estimates + p * kPeriodLength, kPeriodData, symbols + to);
            std::copy_n(gains + p * kPeriodLength, kPeriodData, &d_gains[to]);
        }
    }
}

void BodyReader::erase_bursts(int first, int last)
{
    // The number of data symbols before symbol t. Both symbols of an Alamouti pair go together.
    const auto data_before = [&](int t) {
        const int within = std::clamp(t - d_plan.period_start(kSegments + first), 0,
                                      (last - first) * kPeriodLength);
        return within / kPeriodLength * kPeriodData + std::min(within % kPeriodLength, kPeriodData);
    };
    for (const Span& burst : d_bursts)
        std::fill(d_gains.begin() + data_before(burst.start & ~1),
                  d_gains.begin() + data_before((burst.end + 1) & ~1), 0);
}

bool BodyReader::read_eigenvalues(Header& header)
{
    if (d_plan.periods() <= header.eigenvalue_blocks() * kControlPeriods)
        return false;
    Law opening = header.law;
    opening.scheme = kElliptic;
    for (int block = 0; block < header.eigenvalue_blocks(); block++) {
        cf symbols[kControlSymbols];
        float llrs[kControlBits];
        combine_periods(opening, header.frame, block * kControlPeriods,
                        (block + 1) * kControlPeriods, symbols);
        erase_bursts(block * kControlPeriods, (block + 1) * kControlPeriods);
        demap(symbols, d_gains.data(), 1, kQpsk, kControlSymbols, llrs);
        const auto bytes = d_control.decode(llrs);
        if (!bytes)
            return false;
        parse_eigenvalues(*bytes, block, header.law);
    }
    return true;
}

void BodyReader::read_data(PlacedFrame& frame, float noise)
{
    const int periods = d_plan.periods();
    const Header& header = frame.header;
    const int first = header.eigenvalue_blocks() * kControlPeriods;
    const int width = header.bits_per_symbol();
    const int room = (periods - first) * kPeriodData;
    if (DopplerModel* model = d_estimator.doppler_model())
        aid_with_data(d_plan, header, received(), d_bursts, noise, *model);
    frame.symbols.resize(room);
    combine_periods(header.law, header.frame, first, periods, frame.symbols.data());
    float gain;
    volk_32f_accumulator_s32f(&gain, d_gains.data(), room);
    frame.snr = gain / (room * noise);

    const int count = std::min(room, divide_up(header.coded_bits(), width));
    frame.symbols.resize(count);
    frame.llrs.resize(count * width);
    erase_bursts(first, periods);
    frame.evidence.noisy_runs =
        follow_noise(frame.symbols.data(), d_gains.data(), count, header.constellation(), noise);
    demap(frame.symbols.data(), d_gains.data(), 1 / noise, header.constellation(), count,
          frame.llrs.data());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::single_carrier
