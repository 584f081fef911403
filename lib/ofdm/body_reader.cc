// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/body_reader.h"

#include "beam/long_draws.h"
#include "beam/weights.h"
#include "fec/bits.h"
#include "front_end/faults.h"
#include "ofdm/estimators/error_analysis.h"
#include "ofdm/kernels.h"
#include "simd/kernels.h"

#include <algorithm>
#include <numeric>

namespace gr::sbfcast::dsp::ofdm {
namespace {

using Model = ChannelEstimator::Model;

/// The windows are placed again if by the body's end they lie this many samples from their best.
constexpr double kMostWalk = 1.5;

/// A fit that uses up a share of the pilots also takes in part of the phase's error, and each round
/// gives only the rest to the tracker. Above this share, as in a short frame with many bands, the
/// usual two rounds leave enough to cost packets. Rough fits take in the least, so most of the
/// further rounds use those.
constexpr float kScarcePilots = 0.06f;
/// Pilots are also scarce up to this many, which is half a full body. The search may then miss the
/// whole clock offset, and a fit that moves would take that for fading.
constexpr int kFewPilots = 1664;
constexpr int kRoughRounds = 8;
constexpr int kStillRounds = 3;

/// A symbol of which bursts leave the share k has an SNR of k / (1 - k) at best: here -5 dB.
constexpr float kLeastKept = 0.25f;
/// More steps of gain than this in a frame are a fault of the model, as in fast fading.
constexpr size_t kMostSteps = 8;
constexpr int kMostStepRounds = 12;
/// A correction of -46 dB.
constexpr float kSettledStep = 5e-3f;
/// 0.3 dB.
constexpr float kLeastCountedStep = 0.035f;

/// A guessed frame must show this SNR, which is 3 dB under what the slowest mode needs.
constexpr float kLeastGuessedSnr = 0.2f;
/// No frame reports less: -30 dB.
constexpr float kLeastSnr = 1e-3f;

/// A span is our own signal if its prefixes agree this well with the symbols' ends. Under a burst
/// 10 dB over the signal that is 0.1, give or take 0.08 over this many pairs of samples.
constexpr float kOwnCoherence = 0.5f;
constexpr size_t kLeastPairs = 80;
/// Below this coherence, which is -5 dB, the preamble does not measure it well enough to show a
/// slip.
constexpr float kLeastCoherence = 0.25f;

/// Each sample of a prefix with the one that it repeats, for the symbols within a span.
std::vector<PilotPair> prefix_pairs(const cf* samples, Span span, const Acquisition& acquisition,
                                    double drift)
{
    std::vector<PilotPair> pairs;
    for (int elapsed = 0, t = 0;; t++) {
        const Numerology& sizes = t < kPreambleSymbols ? kStandard : acquisition.frame.numerology;
        const int start = std::lround(acquisition.start + elapsed * (1 + drift));
        if (start + sizes.length() > span.end)
            return pairs;
        const cf turn(phasor(acquisition.frequency * sizes.fft_size));
        for (int i = start + kRamp; start >= span.start && i < start + sizes.prefix; i++)
            pairs.emplace_back(samples[i] * turn, samples[i + sizes.fft_size]);
        elapsed += sizes.length();
    }
}

} // namespace

void BodyReader::clean(const cf* samples, int count, const Acquisition& acquisition)
{
    d_cleaner = &d_blanking;
    d_cleaned = &d_cleaner->clean(samples, count, 0);
    const auto is_gain = [&](Span burst) {
        const auto pairs = prefix_pairs(samples, burst, acquisition, d_drift);
        return pairs.size() >= kLeastPairs && coherence_of(pairs) > kOwnCoherence;
    };
    if (std::any_of(d_cleaned->bursts.begin(), d_cleaned->bursts.end(), is_gain)) {
        d_cleaner = &d_levelling;
        d_cleaned = &d_cleaner->clean(samples, count, 0);
    }
}

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int heard, Frame& frame)
{
    d_frame = acquisition.frame;
    const Numerology& numerology = d_frame.numerology;
    Analyser& analyser =
        d_analysers.try_emplace(numerology.fft_size, numerology.fft_size).first->second;
    const int count = kPreambleLength + heard * numerology.length();
    clean(samples, count + kMargin, acquisition);
    d_acquisition = acquisition;
    d_arrived = heard;
    if (!analyser.measure(d_cleaned->samples, count))
        return false;
    d_plans[d_frame.header.sounding].set(d_frame);

    mark_bursts(*d_cleaned, acquisition, heard);
    analyse(analyser, acquisition, heard);
    d_noise_map.begin(plan(), d_measured.data(), d_heard);
    d_tracker.search(plan(), d_measured.data(), d_noise_map.pilots());
    if (std::abs(d_tracker.drift() - d_drift) * d_frame.length() > kMostWalk) {
        d_drift = d_tracker.drift();
        analyse(analyser, acquisition, heard);
    }
    estimate();
    if (!std::isnormal(d_estimator.noise()))
        return false;

    frame.evidence = d_cleaned->evidence;
    frame.evidence.gain_steps = std::max(frame.evidence.gain_steps, level_steps());
    const std::vector<float>& trust = d_noise_map.symbols();
    for (size_t t = 0; t < trust.size(); t++)
        frame.evidence.noisy_runs += d_heard[t] && trust[t] < 1 && (!t || trust[t - 1] == 1);
    frame.header = d_frame.header;
    frame.guessed = acquisition.guessed;
    frame.frequency = acquisition.frequency + d_tracker.frequency() / numerology.length();
    frame.drift = d_tracker.drift();
    frame.samples = d_frame.length() * (1 + frame.drift);
    report(frame);
    if (frame.guessed && frame.snr < kLeastGuessedSnr)
        return false;
    settle_norms();
    return true;
}

void BodyReader::examine(Frame& frame)
{
    Evidence& evidence = frame.evidence;
    d_cleaner->examine(evidence);
    evidence.missing += 1 - float(d_arrived) / d_frame.symbols();
    evidence.narrowband = std::min(1.f, d_cleaned->tone_residue * (1 + frame.snr));

    const int count = kPreambleLength + d_arrived * d_frame.numerology.length();
    // A slip can mislead the estimate of the drift, so the prefixes are also sought without it.
    const auto slipped = [&](float coherence, double drift) {
        return share_after_slip(prefix_pairs(d_cleaned->samples, {0, count}, d_acquisition, drift),
                                coherence);
    };
    const float coherence =
        coherence_of(prefix_pairs(d_cleaned->samples, {0, kPreambleLength}, d_acquisition, 0));
    // Interference spoils the prefixes too. The next frame's position will still show a slip.
    const bool is_quiet = !evidence.bursts && !evidence.tones && d_cleaned->levelled.empty();
    if (is_quiet && coherence > kLeastCoherence)
        evidence.missing = std::max(
            evidence.missing, std::min(slipped(coherence, 0), slipped(coherence, frame.drift)));

    Analyser& analyser =
        d_analysers.try_emplace(kStandard.fft_size, kStandard.fft_size).first->second;
    analyser.measure(d_cleaned->samples, count);
    SyncSymbols sync;
    for (int t = 0; t < kSyncSymbols; t++)
        analyser.analyse(kStandard,
                         d_acquisition.start + t * kStandard.length() * (1 + frame.drift), 0,
                         frame.frequency, sync[t].data());
    const bool is_spoilt = frame.guessed || overlap({0, kPreambleLength}, d_cleaned->bursts);
    analyse_error(is_spoilt ? nullptr : &sync, d_estimator, d_noise_map, evidence);
}

void BodyReader::mark_bursts(const Cleaned& cleaned, const Acquisition& acquisition, int heard)
{
    const Numerology& numerology = d_frame.numerology;
    d_kept.assign(d_frame.symbols(), 0);
    d_heard.assign(d_frame.symbols(), false);
    for (int t = 0; t < heard; t++) {
        const int start = std::lround(acquisition.start) + kPreambleLength +
                          t * numerology.length() + numerology.window();
        const Span window{start, start + numerology.fft_size};
        d_kept[t] = 1 - float(overlap(window, cleaned.bursts)) / window.length();
        d_heard[t] = d_kept[t] > kLeastKept;
    }
}

int BodyReader::level_steps()
{
    const int symbols = d_frame.symbols();
    const int subcarriers = d_frame.numerology.subcarriers();
    std::vector<int> places;
    std::map<int, float> sizes;
    for (int round = 0; round < kMostStepRounds; round++) {
        std::vector<float> products(symbols), powers(symbols, kSilence);
        for (int j = 0; j < plan().size(); j++) {
            const Pilot& pilot = plan().pilots()[j];
            const cf expected = d_estimator.expected()[j];
            const float weight = d_noise_map.subcarriers()[pilot.subcarrier];
            products[pilot.symbol] += weight * (d_turned[j] * std::conj(expected)).real();
            powers[pilot.symbol] += weight * std::norm(expected);
        }
        d_steps.clear();
        for (int t = 0; t < symbols; t++)
            d_steps.add(products[t] / powers[t], d_kept[t] == 1 ? powers[t] : 0);
        if (const auto place = places.size() < kMostSteps ? d_steps.find(places) : std::nullopt)
            places.insert(std::lower_bound(places.begin(), places.end(), *place), *place);

        std::vector<float> gains(symbols, 1);
        float largest = 0;
        for (const int place : places) {
            const float size = d_steps.size(place, places);
            largest = std::max(largest, std::abs(size - 1));
            sizes.try_emplace(place, 1).first->second *= size;
            for (int t = place; t < symbols; t++)
                gains[t] /= size;
        }
        if (largest < kSettledStep)
            break;
        for (int t = 0; t < symbols; t++)
            for (int u = 0; u < subcarriers; u++)
                d_received[t * subcarriers + u] *= gains[t];
        for (int j = 0; j < plan().size(); j++)
            d_measured[j] *= gains[plan().pilots()[j].symbol];
        // A fresh list of terms, without those that followed the steps.
        fit(Model::still);
        fit(d_frame.header.sounding ? Model::unbiased : Model::moving);
    }
    // One that only made up for a wrong size elsewhere has shrunk again.
    const auto has_gone = [&](int place) { return std::abs(sizes[place] - 1) < kLeastCountedStep; };
    places.erase(std::remove_if(places.begin(), places.end(), has_gone), places.end());
    // A step within a symbol shows on both sides of it.
    const auto are_one = [](int place, int next) { return next - place <= 2; };
    return std::unique(places.begin(), places.end(), are_one) - places.begin();
}

void BodyReader::analyse(Analyser& analyser, const Acquisition& acquisition, int heard)
{
    const Numerology& numerology = d_frame.numerology;
    const int subcarriers = numerology.subcarriers();
    d_received.resize(size_t(subcarriers) * plan().grid().symbols());
    for (int t = 0; t < heard; t++) {
        const double late = std::clamp<double>(d_drift * PhaseTracker::elapsed(numerology, t),
                                               -kMargin / 2, kMargin / 2);
        analyser.analyse(numerology, acquisition.start + kPreambleLength + t * numerology.length(),
                         late, acquisition.frequency, &d_received[t * subcarriers]);
        // Blanking a share of the window takes that share off each subcarrier's amplitude.
        for (int u = 0; d_heard[t] && d_kept[t] < 1 && u < subcarriers; u++)
            d_received[t * subcarriers + u] /= d_kept[t];
    }
    std::fill(d_received.begin() + heard * subcarriers, d_received.end(), 0);

    const float scale = 1 / std::sqrt(float(plan().rank()));
    d_measured.clear();
    for (const Pilot& pilot : plan().pilots())
        d_measured.push_back(d_received[pilot.symbol * subcarriers + pilot.subcarrier] *
                             std::conj(scale * pilot.value));
}

void BodyReader::fit(Model model)
{
    d_turned.resize(plan().size());
    d_tracker.undo(plan(), d_measured.data(), d_turned.data());
    d_estimator.fit(plan(), d_turned.data(), d_noise_map.pilots(), model);
    d_noise_map.update(plan(), d_turned.data(), d_estimator.expected());
}

void BodyReader::estimate()
{
    // The channel and the phase each need the other, so they are estimated in turn. The channel
    // is held still at first, or it would spend its terms on the phase noise.
    const bool sounding = d_frame.header.sounding;
    fit(Model::still);
    const auto take_turns = [&](int rounds, Model model) {
        for (int round = 0; round < rounds; round++) {
            d_tracker.track(plan(), d_turned.data(), d_estimator.expected(), d_noise_map.pilots(),
                            d_estimator.noise());
            fit(model);
        }
    };
    if (!sounding && (d_estimator.error() > kScarcePilots || plan().size() <= kFewPilots)) {
        fit(Model::rough);
        take_turns(kRoughRounds, Model::rough);
        take_turns(kStillRounds, Model::still);
    }
    take_turns(2, sounding ? Model::unbiased : Model::moving);
}

void BodyReader::report(Frame& frame)
{
    const Numerology& numerology = d_frame.numerology;
    const int rank = plan().rank();
    const float noise = d_estimator.noise();
    frame.snr = std::max(d_estimator.power() / noise, kLeastSnr);
    frame.evm = 1 / std::sqrt(frame.snr);
    frame.channel_variance = d_estimator.error() / rank;
    frame.channel.assign(rank * kReportPoints, 0);
    frame.frequencies.resize(kReportPoints);
    cf g[PilotPlan::kAlong * kMaxRank];
    for (int point = 0; point < kReportPoints; point++) {
        const int bin = (2 * point + 1 - kReportPoints) * numerology.fft_size / 128;
        frame.frequencies[point] = float(bin) / numerology.fft_size;
        d_estimator.response(plan(), bin + numerology.subcarriers() / 2 - (bin > 0), g);
        for (int degree = 0; degree < d_estimator.degrees_along(); degree++) {
            const float scale =
                plan().along(degree)[plan().grid().symbols() / 2] / std::sqrt(noise);
            for (int k = 0; k < rank; k++)
                frame.channel[k * kReportPoints + point] += scale * g[degree * rank + k];
        }
    }
}

void BodyReader::equalise_grid()
{
    const Header& header = d_frame.header;
    const Numerology& numerology = d_frame.numerology;
    const int rank = header.law.rank;
    const int symbols = plan().grid().symbols();
    const int subcarriers = numerology.subcarriers();
    const bool pairs = header.law.alamouti();
    d_symbols.resize(d_received.size());
    d_gains.resize(d_received.size());

    // Spreading 1, or the pair (1, 0), leaves the coefficients a themselves.
    std::vector<cf> unit(symbols, 1);
    std::vector<float> trust = d_noise_map.symbols();
    for (int t = 0; pairs && t < symbols; t += 2) {
        unit[t + 1] = 0;
        // Both symbols of a pair meet the mean of its two noises.
        const float sum = trust[t] + trust[t + 1];
        trust[t] = trust[t + 1] = sum > 0 ? 2 * trust[t] * trust[t + 1] / sum : 0;
    }
    std::vector<cf> a(rank * symbols), column(symbols), turned(symbols), part(symbols), c(symbols);
    cf g[PilotPlan::kAlong * kMaxRank];
    for (int u = 0; u < subcarriers; u++) {
        const Law law = with_norms(header.law, d_norms, numerology.band(u, header.law.bands));
        spread(law, header.frame, u * symbols, unit.data(), symbols, a.data(), symbols);
        // c(t) = g(t) a(t), one polynomial in t at a time.
        d_estimator.response(plan(), u, g);
        mix(g, rank, a.data(), symbols, symbols, c.data());
        for (int degree = 1; degree < d_estimator.degrees_along(); degree++) {
            mix(g + degree * rank, rank, a.data(), symbols, symbols, part.data());
            add_products(plan().along(degree), part.data(), symbols, c.data());
        }
        for (int t = 0; t < symbols; t++)
            column[t] = d_received[t * subcarriers + u];
        d_tracker.undo(numerology.bin(u), column.data(), turned.data());
        float* gains = &d_gains[u * symbols];
        equalise(turned.data(), c.data(), pairs, symbols, &d_symbols[u * symbols], gains);
        const float own = d_noise_map.subcarriers()[u];
        for (int t = 0; t < symbols; t++)
            gains[t] *= own * trust[t];
        distrust_long_draws(law, header.frame, u * symbols, symbols, d_estimator.error() / rank,
                            gains);
    }
}

void BodyReader::demap_data(int first, int count, int bits_per_symbol, cf* symbols, float* llrs)
{
    const int* places = plan().grid().places().data() + first;
    d_data_gains.resize(count);
    for (int i = 0; i < count; i++) {
        symbols[i] = d_symbols[places[i]];
        d_data_gains[i] = d_gains[places[i]];
    }
    const float noise = d_estimator.noise() * (1 + d_estimator.error());
    demap(symbols, d_data_gains.data(), 1 / noise, bits_per_symbol, count, llrs);
}

void BodyReader::read_norms()
{
    // Wrong norms only scale each draw by a positive number, which QPSK survives.
    const int count = d_frame.norm_blocks() * kControlSymbols;
    std::vector<cf> symbols(count);
    std::vector<float> llrs(2 * count);
    demap_data(0, count, 2, symbols.data(), llrs.data());
    const Norms assumed = d_norms;
    d_signalling.read_norms(d_frame, llrs.data(), d_norms);
    if (d_norms != assumed)
        equalise_grid();
}

void BodyReader::follow(const BodyReader& last)
{
    d_drift = last.d_drift;
    d_norms = last.d_norms;
    d_norms_design = last.d_norms_design;
}

void BodyReader::settle_norms()
{
    const Header& header = d_frame.header;
    if (!header.length)
        return;
    const size_t norms = header.law.bands * header.law.rank;
    if (header.design_id != d_norms_design || d_norms.size() != norms)
        d_norms.assign(norms, 1);
    d_norms_design = header.design_id;
    if (d_frame.norm_blocks()) {
        equalise_grid();
        read_norms();
    }
}

void BodyReader::complete(Frame& frame)
{
    const Header& header = d_frame.header;
    const int count = divide_up(header.coded_bits(), header.bits_per_symbol());
    frame.symbols.resize(count);
    frame.llrs.resize(count * header.bits_per_symbol());
    if (!count)
        return;
    if (!d_frame.norm_blocks())
        equalise_grid();
    demap_data(d_frame.norm_blocks() * kControlSymbols, count, header.bits_per_symbol(),
               frame.symbols.data(), frame.llrs.data());
    frame.llrs.resize(header.coded_bits());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::ofdm
