// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/body_estimator.h"

#include "simd/kernels.h"
#include "single_carrier/estimators/data_aid.h"
#include "single_carrier/estimators/error_analysis.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// A real tuner's image is under -16 dB. More than that is the signal's own doing.
constexpr double kMaxImage = 0.15;
/// An estimate of the image from n samples has the variance 1 / n or so. Correcting a smaller one
/// than two deviations would only add that noise.
constexpr double kImageSignificance = 4;

/// A symbol this near a burst has lost a part of its pulse. Beyond that the loss is under -27 dB.
constexpr int kBurstGuard = 2;
/// The data is searched for a step over at most this many periods on each side of its probe.
constexpr int kStepReach = 8;
/// Steps within this many samples of each other are one.
constexpr int kSameStep = 400;
/// A step's place is the best of hundreds, so it can fit as much noise as this many unknowns.
constexpr int kUnknownsPerStep = 15;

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

/// Of the front end's span.
int sample_of(int symbol, const Timing& timing)
{
    return kMargin + std::lround(2 * (symbol * (1 + timing.drift) + timing.offset) - 0.5);
}

} // namespace

std::optional<Explanation> BodyEstimator::explain(const cf* samples, const Acquisition& acquisition,
                                                  int periods, Pace pace, bool levels)
{
    d_pace = pace;
    d_plan.set(acquisition.header, periods, acquisition.preamble.data());
    d_longest = std::max(d_longest, d_plan.symbols());
    const Cleaned& cleaned = d_cleaner.clean(samples - kMargin, 2 * (d_plan.symbols() + kMargin),
                                             kMargin + 2 * kPreambleLength, levels);
    d_was_louder = !cleaned.levelled.empty() && cleaned.levelled.back().gain < 1;
    std::vector<int> joints;
    for (size_t k = 1; k < cleaned.levelled.size(); k++)
        joints.push_back(cleaned.levelled[k].start);
    float scale = acquisition.scale;
    if (acquisition.guessed) {
        // Whatever took the preamble is no guide to the channel, nor to the level.
        d_plan.drop_within(0, kPreambleLength);
        scale /= gain_of_longest(cleaned.levelled);
    }
    auto found = estimate(cleaned, acquisition, scale, joints);
    if (!found)
        return std::nullopt;
    const bool ends_well = found->fit.ends_well;
    float log_gain = std::log(scale);
    for (const Levelled& span : cleaned.levelled)
        log_gain += std::log(span.gain) * known_share(d_plan, symbols_in(span, found->timing, 0));

    const Faults faults = find_faults(cleaned, *found, acquisition.header);
    int steps = std::max<int>(cleaned.evidence.gain_steps - 2 * faults.bursts.size(), 0);
    for (const LevelStep& step : faults.steps)
        steps += std::none_of(cleaned.levelled.begin(), cleaned.levelled.end(), [&](Span span) {
            return std::abs(span.start - step.position) < kSameStep;
        });
    if (faults.dropped || !faults.steps.empty())
        found = estimate(d_cleaner.revise(faults.bursts, faults.steps), acquisition, scale, joints);
    if (!found)
        return std::nullopt;

    Explanation explanation{*found, d_cleaner.result().evidence, !joints.empty(), ends_well};
    explanation.evidence.gain_steps = steps;
    // Akaike's final prediction error: the noise, and as much as each unknown adds to it. A
    // symbol that is given up has in effect an unknown of its own.
    const int unknowns = d_channel.unknowns() + kUnknownsPerStep * steps + d_plan.dropped_symbols();
    const float excess = float(unknowns) / (d_plan.known_symbols() + d_plan.dropped_symbols());
    explanation.error =
        found->fit.noise * (1 + excess) * std::exp(-2 * (log_gain + faults.log_gain));
    return explanation;
}

std::optional<Estimate> BodyEstimator::estimate(const Cleaned& cleaned,
                                                const Acquisition& acquisition, float scale,
                                                const std::vector<int>& joints)
{
    const cf* samples = cleaned.samples + kMargin;
    const int symbols = d_plan.symbols();
    d_sampler.load(samples, symbols, correction_for(samples, symbols, acquisition, scale));
    const Timing timing = d_timing_estimator.estimate(
        d_sampler.samples(), symbols, acquisition.timing, acquisition.timing_variance);
    // Samples far above the preamble's level overflow when squared.
    if (!std::isfinite(timing.offset + timing.drift))
        return std::nullopt;
    d_received.resize(symbols + 2 * Equaliser::kReach);
    std::fill_n(received() + symbols, Equaliser::kReach, 0);
    d_sampler.sample(timing, received());

    std::vector<Span> bursts;
    for (const Span& burst : cleaned.bursts)
        bursts.push_back(symbols_in(burst, timing, kBurstGuard));
    // A large step is placed only to a few samples, and those have the wrong gain.
    for (const int joint : joints)
        bursts.push_back(symbols_in({joint, joint}, timing, kBurstGuard));
    for (const Span& burst : bursts)
        d_plan.drop_within(burst.start, burst.end);
    if (d_plan.known_symbols() <= d_plan.rank())
        return std::nullopt;

    const double offset = d_channel.estimate(d_plan, received(), acquisition.noise,
                                             acquisition.frequency_range, d_pace);
    const FrameFit fit = assess();
    if (!std::isfinite(fit.noise + offset))
        return std::nullopt;
    return Estimate{timing, offset, bursts, fit};
}

FrameFit BodyEstimator::assess()
{
    return assess_fit(d_plan, d_channel.expected(), d_channel.unknowns(), received());
}

Span BodyEstimator::symbols_in(Span samples, const Timing& timing, int guard) const
{
    const auto first_from = [&](int sample) {
        const double symbol = ((sample - kMargin) / 2.0 - timing.offset) / (1 + timing.drift);
        return int(std::clamp<double>(std::ceil(symbol), -kMargin, d_plan.symbols() + kMargin));
    };
    return {first_from(samples.start) - guard, first_from(samples.end) + guard};
}

BodyEstimator::Faults BodyEstimator::find_faults(const Cleaned& cleaned, const Estimate& estimate,
                                                 const Header& header)
{
    Faults faults;
    if (d_channel.is_saturated(d_plan))
        return faults;
    d_screen.measure(d_plan, d_channel.expected(), received());
    // Some of the spans that the front end took for steps of gain may be long bursts.
    std::vector<float> snrs;
    for (const Levelled& span : cleaned.levelled)
        snrs.push_back(d_screen.snr_within(d_plan, symbols_in(span, estimate.timing, 0)));
    faults.bursts = drowned_spans(cleaned.levelled, snrs);
    for (const Span& burst : faults.bursts) {
        const Span symbols = symbols_in(burst, estimate.timing, kBurstGuard);
        d_plan.drop_within(symbols.start, symbols.end);
    }
    faults.dropped = d_screen.drop_outliers(d_plan) || !faults.bursts.empty();
    if (faults.dropped) {
        d_channel.refit(d_plan, received(), estimate.fit.noise);
        d_screen.measure(d_plan, d_channel.expected(), received());
    }

    const auto steps = find_steps(d_plan, d_channel, d_screen, received(), estimate.fit.noise);
    if (steps.empty())
        return faults;
    const Combiner data = combiner(estimate);
    const auto complete = header.length ? data.with_eigenvalues(header, d_control) : std::nullopt;
    for (const GainStep& step : steps)
        faults.steps.push_back(
            {sample_of(place_step(step, data, complete), estimate.timing), step.size * step.size});
    for (const GainStep& step : steps) {
        const Span after{d_plan.period_start(step.place), d_plan.symbols()};
        faults.log_gain -= std::log(step.size) * known_share(d_plan, after);
    }
    return faults;
}

int BodyEstimator::place_step(const GainStep& step, const Combiner& data,
                              const std::optional<Header>& header)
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
    float gains[std::size(symbols)];
    data.combine(header->law, header->frame, first, end, symbols, gains);
    data.erase_bursts(first, end, gains);
    for (int i = 0; i < (period - first) * kPeriodData; i++)
        symbols[i] /= step.size;
    const int before = symbols_before_step(symbols, gains, (end - first) * kPeriodData,
                                           header->constellation(), step.size);
    // A step at a period's boundary is on the side of its pilots that they showed.
    const int whole = before / kPeriodData;
    const int rest = before % kPeriodData;
    const bool before_pilots = !rest && first + whole > period;
    return d_plan.period_start(kSegments + first + whole) + rest -
           (before_pilots ? kPeriodLength - kPeriodData : 0);
}

FrameFit BodyEstimator::equalise(const FrameFit& fit)
{
    std::copy_n(received(), kPreambleLength, d_preamble.begin());
    if (!d_equaliser.apply(d_plan, d_channel.expected(), received()))
        return fit;
    d_channel.refit(d_plan, received(), fit.noise);
    return assess();
}

void BodyEstimator::sharpen(const Header& header, const Estimate& estimate, std::vector<cf>& draws)
{
    if (DopplerModel* model = d_channel.doppler_model())
        aid_with_data(d_plan, header, received(), estimate.bursts, estimate.fit.noise, *model,
                      draws);
}

void BodyEstimator::examine(const Header& header, float evm, Evidence& evidence)
{
    d_cleaner.examine(evidence);
    evidence.missing += 1 - float(d_plan.periods()) / periods_of(header);
    const float error = evm * evm + kSilence;
    evidence.narrowband = std::min(1.f, d_cleaner.result().tone_residue * (1 + error) / error);
    evidence.outrun = d_channel.is_saturated(d_plan);
    analyse_error(d_plan, d_channel.expected(), d_preamble.data(), received(), d_was_louder,
                  evidence);
}

} // namespace gr::sbfcast::dsp::single_carrier
