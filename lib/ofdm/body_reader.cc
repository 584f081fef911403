// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/body_reader.h"

#include "beam/known_draws.h"
#include "beam/long_draws.h"
#include "fec/bits.h"
#include "front_end/faults.h"
#include "ofdm/estimators/error_analysis.h"
#include "ofdm/kernels.h"
#include "simd/kernels.h"

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// The windows are placed again if by the body's end they lie this many samples from their best.
constexpr double kMostWalk = 1.5;

/// A guessed frame must show this SNR, which is 3 dB under what the slowest mode needs.
constexpr float kLeastGuessedSnr = 0.2f;
/// No frame reports less: -30 dB.
constexpr float kLeastSnr = 1e-3f;

/// A span is our own signal if its prefixes agree this well with the symbols' ends. Under a burst
/// 10 dB over the signal that is 0.1, give or take 0.08 over this many pairs of samples.
constexpr float kOwnCoherence = 0.5f;
constexpr size_t kLeastPairs = 80;
/// Below this coherence, which is 0 dB, a slight fade could halve it as a slip does. The next
/// frame's position still shows a slip.
constexpr float kLeastCoherence = 0.5f;

/// Each sample of a prefix with the one that it repeats, for the symbols within a span.
std::vector<PilotPair> prefix_pairs(const cf* samples, Span span, const Acquisition& acquisition,
                                    double drift)
{
    std::vector<PilotPair> pairs;
    for (int elapsed = 0;;) {
        const Numerology& sizes =
            elapsed < acquisition.frame.lead() ? kStandard : acquisition.frame.numerology;
        const int start = std::lround(acquisition.start + elapsed * (1 + drift));
        if (start + sizes.length() > span.end)
            return pairs;
        const cf turn(phasor(acquisition.frequency * sizes.fft_size));
        for (int i = start + kRamp; start >= span.start && i < start + sizes.prefix; i++)
            pairs.emplace_back(samples[i] * turn, samples[i + sizes.fft_size]);
        elapsed += sizes.length();
    }
}

/// For each symbol of a body, the share of its window that arrived and lies outside the bursts.
std::vector<float> kept_shares(const Windows& windows, int symbols, int arrived,
                               const std::vector<Span>& bursts)
{
    const Numerology& numerology = windows.numerology;
    std::vector<float> kept(symbols);
    for (int t = 0; t < arrived; t++) {
        const int start = std::lround(windows.start_of(t) + windows.delay + windows.walk(t)) +
                          numerology.window();
        kept[t] =
            1 - float(overlap({start, start + numerology.fft_size}, bursts)) / numerology.fft_size;
    }
    return kept;
}

/// The runs of symbols that were heard, but with more than the usual noise.
int noisy_runs(const std::vector<float>& trust)
{
    int runs = 0;
    for (size_t t = 0; t < trust.size(); t++)
        runs += trust[t] > 0 && trust[t] < 1 && (!t || trust[t - 1] == 1);
    return runs;
}

} // namespace

bool BodyReader::read(const cf* samples, const Acquisition& acquisition, int heard, Frame& frame)
{
    d_acquisition = acquisition;
    d_arrived = heard;
    const Description& sizes = acquisition.frame;
    const int count = sizes.lead() + heard * sizes.numerology.length();
    const bool is_levelled = clean(samples, count + kMargin);
    const Cleaned& cleaned = d_cleaner.result();
    Analyser& analyser = analyser_for(sizes.numerology);
    if (!analyser.measure(cleaned.samples, count))
        return false;

    Placement placed = analyse(analyser, cleaned.bursts);
    if (const double drift = d_estimator.phase().offsets().drift;
        std::abs(drift - d_drift) * sizes.length() > kMostWalk) {
        d_drift = drift;
        placed = analyse(analyser, cleaned.bursts);
    }
    d_paths = placed.paths;
    if (!d_estimator.estimate())
        return false;
    frame.evidence = cleaned.evidence;
    if (!frame.hurried) {
        // Those of a long rise are measured so roughly that the pilots show the same ones again.
        const int steps = d_estimator.level_steps(), known = frame.evidence.gain_steps;
        frame.evidence.gain_steps = is_levelled ? std::max(known, steps) : known + steps;
        cancel_leakage(analyser, placed.windows);
    }

    frame.evidence.noisy_runs = noisy_runs(d_estimator.noise_map().symbols());
    report(placed.windows, frame);
    if (frame.guessed && frame.snr < kLeastGuessedSnr)
        return false;
    settle_norms();
    return true;
}

Analyser& BodyReader::analyser_for(const Numerology& numerology)
{
    return d_analysers.try_emplace(numerology.fft_size, numerology.fft_size).first->second;
}

bool BodyReader::clean(const cf* samples, int count)
{
    d_cleaner.set_limits(kLongestBurst, kLeastStep);
    const std::vector<Span>& bursts = d_cleaner.clean(samples, count, 0).bursts;
    const auto is_gain = [&](Span burst) {
        const auto pairs = prefix_pairs(samples, burst, d_acquisition, d_drift);
        return pairs.size() >= kLeastPairs && coherence_of(pairs) > kOwnCoherence;
    };
    if (std::none_of(bursts.begin(), bursts.end(), is_gain))
        return false;
    d_cleaner.set_limits(Cleaner::kLongestBurst, Cleaner::kLeastStep);
    d_cleaner.clean(samples, count, 0);
    return true;
}

BodyReader::Placement BodyReader::analyse(Analyser& analyser, const std::vector<Span>& bursts)
{
    const Description& frame = d_acquisition.frame;
    Windows windows;
    windows.numerology = frame.numerology;
    windows.start = d_acquisition.start + frame.lead();
    windows.frequency = d_acquisition.frequency;
    windows.drift = d_drift;
    windows.kept = kept_shares(windows, frame.symbols(), d_arrived, bursts);

    // The estimators want the delay 0 in the middle of paths that are far apart. Among close ones,
    // the preamble has measured it more finely.
    const Paths paths = find_paths(analyser, windows);
    (paths.span ? windows.start : windows.delay) += paths.centre;
    windows.kept = kept_shares(windows, frame.symbols(), d_arrived, bursts);

    PilotPlan& plan = d_plans[frame.header.sounding];
    plan.set(frame, paths.span);
    // A long prefix measures the carrier better than a preamble, whose own prefix is short.
    if (frame.numerology.prefix > kStandard.prefix) {
        windows.frequency += paths.frequency;
        windows.frequency_doubt = paths.frequency_doubt;
    }
    analyser.analyse(windows, d_received);
    d_estimator.begin(plan, windows, d_received.data());
    return {windows, paths};
}

void BodyReader::cancel_leakage(Analyser& analyser, const Windows& windows)
{
    if (d_leakage.cancel_image(analyser, windows, d_estimator, d_received))
        d_estimator.revise(d_received.data());
    if (d_leakage.cancel_offsets(analyser, windows, d_estimator, d_received))
        d_estimator.revise(d_received.data());
}

void BodyReader::examine(Frame& frame)
{
    Evidence& evidence = frame.evidence;
    const Cleaned& cleaned = d_cleaner.result();
    d_cleaner.examine(evidence);
    evidence.missing += 1 - float(d_arrived) / d_acquisition.frame.symbols();
    evidence.narrowband = std::min(1.f, cleaned.tone_residue * (1 + frame.snr));

    const int count = kPreambleLength + d_arrived * d_acquisition.frame.numerology.length();
    // A slip can mislead the estimate of the drift, so the prefixes are also sought without it.
    const auto slip_at = [&](float coherence, double drift) {
        return find_slip(prefix_pairs(cleaned.samples, {0, count}, d_acquisition, drift),
                         coherence);
    };
    const float coherence =
        coherence_of(prefix_pairs(cleaned.samples, {0, kPreambleLength}, d_acquisition, 0));
    // Interference spoils the prefixes too. The next frame's position will still show a slip.
    const bool is_quiet = !evidence.bursts && !evidence.tones && cleaned.levelled.empty();
    if (is_quiet && coherence > kLeastCoherence) {
        const Slip slips[] = {slip_at(coherence, 0), slip_at(coherence, frame.drift)};
        if (const Slip slip = slips[slips[1].share < slips[0].share]; !slip.is_quieter)
            note_slip(slip, evidence);
    }

    Analyser& analyser = analyser_for(kStandard);
    analyser.measure(cleaned.samples, count);
    SyncSymbols sync;
    for (int t = 0; t < kSyncSymbols; t++)
        analyser.analyse(kStandard,
                         d_acquisition.start + t * kStandard.length() * (1 + frame.drift), 0,
                         frame.frequency, sync[t].data());
    const bool is_spoilt = frame.guessed || overlap({0, kPreambleLength}, cleaned.bursts);
    const Span body{kPreambleLength, count};
    const bool is_steady = !evidence.bursts && !evidence.tones;
    const float far = is_steady ? far_echo(analyser, body, d_acquisition.frame.numerology) : 0;
    analyse_error(is_spoilt ? nullptr : &sync, d_estimator, {d_paths.unrepeated, far}, evidence);
}

void BodyReader::report(const Windows& windows, Frame& frame) const
{
    const Numerology& numerology = plan().numerology();
    const Offsets offsets = d_estimator.phase().offsets();
    frame.header = d_acquisition.frame.header;
    frame.guessed = d_acquisition.guessed;
    frame.frequency = windows.frequency + offsets.frequency / numerology.length();
    frame.drift = offsets.drift;
    frame.samples = d_acquisition.frame.length() * (1 + frame.drift);

    const int rank = plan().rank();
    const float noise = d_estimator.noise();
    frame.snr = std::max(d_estimator.power() / noise, kLeastSnr);
    frame.evm = 1 / std::sqrt(frame.snr);
    frame.channel_variance = d_estimator.channel().error() / rank;
    frame.channel.assign(rank * kReportPoints, 0);
    frame.frequencies.resize(kReportPoints);
    cf g[PilotPlan::kAlong * kMaxRank];
    for (int point = 0; point < kReportPoints; point++) {
        const int bin = (2 * point + 1 - kReportPoints) * numerology.fft_size / 128;
        frame.frequencies[point] = float(bin) / numerology.fft_size;
        d_estimator.channel().response(plan(), bin + numerology.subcarriers() / 2 - (bin > 0), g);
        for (int degree = 0; degree < d_estimator.channel().degrees_along(); degree++) {
            const float scale =
                plan().along(degree)[plan().grid().symbols() / 2] / std::sqrt(noise);
            for (int k = 0; k < rank; k++)
                frame.channel[k * kReportPoints + point] += scale * g[degree * rank + k];
        }
    }
}

void BodyReader::equalise_grid()
{
    const Header& header = d_acquisition.frame.header;
    const Numerology& numerology = d_acquisition.frame.numerology;
    const int rank = header.law.rank;
    const int symbols = plan().grid().symbols();
    const int subcarriers = numerology.subcarriers();
    const bool pairs = header.law.alamouti();
    d_symbols.resize(d_received.size());
    d_gains.resize(d_received.size());

    std::vector<float> trust = d_estimator.noise_map().symbols();
    for (int t = 0; pairs && t < symbols; t += 2) {
        // Both symbols of a pair meet the mean of its two noises.
        const float sum = trust[t] + trust[t + 1];
        trust[t] = trust[t + 1] = sum > 0 ? 2 * trust[t] * trust[t + 1] / sum : 0;
    }
    std::vector<cf> a(rank * symbols), turned(symbols), part(symbols), c(symbols);
    cf g[PilotPlan::kAlong * kMaxRank];
    for (int u = 0; u < subcarriers; u++) {
        const Law law = with_norms(header.law, d_norms, numerology.band(u, header.law.bands));
        draw_coefficients(law, header.frame, u * symbols, symbols, a.data());
        // c(t) = g(t) a(t), one polynomial in t at a time.
        d_estimator.channel().response(plan(), u, g);
        mix(g, rank, a.data(), symbols, symbols, c.data());
        for (int degree = 1; degree < d_estimator.channel().degrees_along(); degree++) {
            mix(g + degree * rank, rank, a.data(), symbols, symbols, part.data());
            add_products(plan().along(degree), part.data(), symbols, c.data());
        }
        d_estimator.take_subcarrier(d_received.data(), u, turned.data());
        float* gains = &d_gains[u * symbols];
        equalise(turned.data(), c.data(), pairs, symbols, &d_symbols[u * symbols], gains);
        const float own = d_estimator.noise_map().subcarriers()[u];
        for (int t = 0; t < symbols; t++)
            gains[t] *= own * trust[t];
        distrust_long_draws(law, header.frame, u * symbols, symbols,
                            d_estimator.channel().error() / rank, gains);
    }
}

void BodyReader::demap_data(int first, int count, const Modulation& modulation, cf* symbols,
                            float* llrs)
{
    const int* places = plan().grid().places().data() + first;
    d_data_gains.resize(count);
    for (int i = 0; i < count; i++) {
        symbols[i] = d_symbols[places[i]];
        d_data_gains[i] = d_gains[places[i]];
    }
    const float noise = d_estimator.noise() * (1 + d_estimator.channel().error());
    demap(symbols, d_data_gains.data(), 1 / noise, modulation, count, llrs);
}

void BodyReader::read_norms()
{
    // Wrong norms only scale each draw by a positive number, which QPSK survives.
    const int count = d_acquisition.frame.norm_blocks() * kControlSymbols;
    std::vector<cf> symbols(count);
    std::vector<float> llrs(2 * count);
    demap_data(0, count, kQpsk, symbols.data(), llrs.data());
    const Norms assumed = d_norms;
    d_signalling.read_norms(d_acquisition.frame, llrs.data(), d_norms);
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
    const Header& header = d_acquisition.frame.header;
    if (!header.length)
        return;
    const size_t norms = header.law.bands * header.law.rank;
    if (header.design_id != d_norms_design || d_norms.size() != norms)
        d_norms.assign(norms, 1);
    d_norms_design = header.design_id;
    if (d_acquisition.frame.norm_blocks()) {
        equalise_grid();
        read_norms();
    }
}

void BodyReader::complete(Frame& frame)
{
    const Header& header = d_acquisition.frame.header;
    const int count = divide_up(header.coded_bits(), header.bits_per_symbol());
    frame.symbols.reserve(kFrameRoom);
    frame.llrs.reserve(kFrameRoom * kMostBitsPerSymbol);
    frame.symbols.resize(count);
    frame.llrs.resize(count * header.bits_per_symbol());
    if (!count)
        return;
    if (!d_acquisition.frame.norm_blocks())
        equalise_grid();
    demap_data(d_acquisition.frame.norm_blocks() * kControlSymbols, count, header.constellation(),
               frame.symbols.data(), frame.llrs.data());
    frame.llrs.resize(header.coded_bits());
    scramble(frame.llrs.data(), frame.llrs.size(), header.scrambler());
}

} // namespace gr::sbfcast::dsp::ofdm
