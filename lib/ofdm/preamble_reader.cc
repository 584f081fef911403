// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/preamble_reader.h"

#include "front_end/span.h"
#include "ofdm/kernels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

constexpr int kLength = kStandard.length();

/// Of the strongest path's share of the power. A preamble at -7 dB scores 0.4, or 0.2 if its paths
/// or bands are many. Noise passes in about 3% of the searches, and its header then fails.
constexpr float kSearchThreshold = 0.12f;
/// Paths that are spread over a whole symbol leave no peak. So where the detector is sure, this
/// many more offsets are tried: those that put the most power within the band.
constexpr size_t kMostByPower = 3;
/// The delay profile is first sampled at this many delays, 8 for each width of a path's peak.
constexpr int kDelays = 64;

/// A subcarrier or a symbol counts for less once it has this many times the median power.
constexpr float kLoudSubcarrier = 4;
constexpr float kLoudSymbol = 1.5f;

/// How far to each side the header's pilots are averaged.
constexpr int kNeighbours = 2;

cf inner(const Row& a, const Row& b)
{
    cf sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, a.data(), b.data(), kPreambleWidth);
    return sum;
}

struct Path {
    /// In samples, from -128 to 128.
    double delay;
    float power;
};

/// The peak of the delay profile, less the noise. Paths within about 16 samples of each other merge
/// at their mean delay. The profile is the transform of the mean of response[u + lag]
/// conj(response[u]), over the pairs that share a beam and a band.
Path strongest_path(const Row& response, int bands)
{
    static const auto turns = [] {
        std::array<std::array<cf, kDelays>, kChunk> values;
        for (int lag = 0; lag < kChunk; lag++)
            for (int i = 0; i < kDelays; i++)
                values[lag][i] = cf(phasor(double(lag * i) / kDelays));
        return values;
    }();
    // With the chunks side by side, the pairs of each lag make one dot product.
    constexpr int kChunks = kPreambleWidth / kChunk;
    Row columns;
    for (int u = 0; u < kPreambleWidth; u++)
        columns[u % kChunk * kChunks + u / kChunk] = response[u];
    cf alike[kChunk];
    int pairs = 0;
    for (int lag = 1; lag < kChunk; lag++) {
        const int count = (kChunk - lag) * kChunks;
        volk_32fc_x2_conjugate_dot_prod_32fc(&alike[lag], &columns[lag * kChunks], columns.data(),
                                             count);
        pairs += count;
    }
    for (int u = 1, opening = 0; bands > 1 && u < kPreambleWidth; u++) {
        if (kStandard.band(u, bands) != kStandard.band(u - 1, bands))
            opening = u;
        for (int v = u - u % kChunk; v < opening; v++, pairs--)
            alike[u - v] -= response[u] * std::conj(response[v]);
    }
    std::array<float, kDelays> profile{};
    for (int lag = 1; lag < kChunk; lag++)
        for (int i = 0; i < kDelays; i++)
            profile[i] += (alike[lag] * turns[lag][i]).real();
    const int peak = std::max_element(profile.begin(), profile.end()) - profile.begin();
    const double place = peak + peak_offset(profile[(peak + kDelays - 1) % kDelays], profile[peak],
                                            profile[(peak + 1) % kDelays]);
    return {std::remainder(place / kDelays, 1) * kStandard.fft_size,
            profile[peak] / std::max(pairs, 1)};
}

/// Holds each value to twice the RMS, so that a tone cannot outvote the rest. Returns the power.
float clip(Row& values)
{
    const float most = kLoudSubcarrier * inner(values, values).real() / kPreambleWidth;
    for (cf& value : values)
        if (std::norm(value) > most)
            value *= std::sqrt(most / std::norm(value));
    return inner(values, values).real() / kPreambleWidth;
}

/// The turn from one row to the next: the weighted mean of what each lag says.
double turns_a_symbol(const Preamble& rows, int symbols)
{
    double sum = 0;
    double weights = 0;
    for (int lag = 1; lag <= (symbols + 1) / 2; lag++) {
        cf alike = 0;
        for (int t = lag; t < symbols; t++)
            alike += inner(rows[t], rows[t - lag]);
        sum += (symbols - lag) * lag * std::arg(alike);
        weights += (symbols - lag) * lag * lag;
    }
    return sum / (2 * kPi * weights);
}

} // namespace

std::vector<Acquisition> PreambleReader::search(const cf* samples, double turns, bool is_sure)
{
    // The whole turns do not matter to the sum of the sync symbols, so it is formed only once.
    std::array<cf, kLength> folded{};
    for (int t = 0; t < kSyncSymbols; t++)
        add_scaled(kSyncSigns[t] * cf(phasor(-turns * t)), samples + kMargin + t * kLength, kLength,
                   folded.data());
    if (!d_analyser.measure(folded.data(), kLength))
        return {};
    std::vector<Acquisition> guesses;
    std::vector<std::pair<float, double>> by_power;
    float best = kSearchThreshold;
    const int reach = std::ceil(d_max_offset * kLength + 0.5);
    for (int whole = -reach; whole <= reach; whole++) {
        const double frequency = (whole + turns) / kLength;
        if (std::abs(frequency) > d_max_offset + 0.5 / kLength)
            continue;
        Row response;
        d_analyser.analyse(kStandard, 0, 0, frequency, response.data());
        if (is_sure)
            by_power.emplace_back(d_analyser.share_within_band(), frequency);
        volk_32fc_x2_multiply_conjugate_32fc(response.data(), response.data(), sync_symbol().data(),
                                             kPreambleWidth);
        const float power = clip(response);
        const Path path = strongest_path(response, 1);
        const float score = path.power / power;
        if (score > best) {
            best = score;
            guesses = {{{}, kMargin + path.delay, frequency}};
        }
    }
    std::sort(by_power.rbegin(), by_power.rend());
    for (size_t i = 0; i < std::min(by_power.size(), kMostByPower); i++)
        guesses.push_back({{}, kMargin, by_power[i].second});
    return guesses;
}

void PreambleReader::analyse_preamble()
{
    std::vector<float> powers;
    for (int t = 0; t < kPreambleSymbols; t++) {
        d_analyser.analyse(kStandard, d_found.start + t * kLength, 0, d_found.frequency,
                           d_rows[t].data());
        powers.push_back(inner(d_rows[t], d_rows[t]).real());
    }
    const float loud = kLoudSymbol * median(powers);
    for (int t = 0; t < kPreambleSymbols; t++)
        if (powers[t] > loud)
            for (cf& value : d_rows[t])
                value *= loud / powers[t];
}

void PreambleReader::refine(const Preamble& known, int symbols)
{
    Preamble bare;
    for (int t = 0; t < symbols; t++)
        volk_32fc_x2_multiply_conjugate_32fc(bare[t].data(), d_rows[t].data(), known[t].data(),
                                             kPreambleWidth);
    // What does not repeat from row to row is noise. Where there is much, a tone lies.
    std::vector<float> changes(kPreambleWidth);
    for (int t = 1; t < symbols; t++)
        for (int u = 0; u < kPreambleWidth; u++)
            changes[u] += std::norm(bare[t][u] - bare[t - 1][u]);
    const float loud = kLoudSubcarrier * median(changes);
    for (int u = 0; u < kPreambleWidth; u++)
        d_trust[u] = changes[u] > loud ? loud / changes[u] : 1;
    for (int t = 0; t < symbols; t++)
        volk_32fc_32f_multiply_32fc(bare[t].data(), bare[t].data(), d_trust.data(), kPreambleWidth);

    const double turns = turns_a_symbol(bare, symbols);
    d_response = {};
    for (int t = 0; t < symbols; t++)
        add_scaled(cf(phasor(-turns * t)), bare[t].data(), kPreambleWidth, d_response.data());
    for (int t = 0; t < kPreambleSymbols; t++) {
        const cf back = cf(phasor(-turns * t));
        for (cf& value : d_rows[t])
            value *= back;
    }
    d_found.frequency += turns / kLength;
}

std::optional<Description> PreambleReader::read_header(int reach)
{
    Row matched[kHeaderSymbols];
    for (int u = 0; u < kPreambleWidth; u++) {
        const int chunk = u / kChunk * kChunk;
        cf reference = 0;
        for (int v = std::max(u - reach, chunk); v <= std::min(u + reach, chunk + kChunk - 1); v++)
            reference += d_response[v];
        for (int t = 0; t < kHeaderSymbols; t++)
            matched[t][u] = d_trust[u] * d_rows[kSyncSymbols + t][u] * std::conj(reference);
    }
    return d_signalling.read_header(matched);
}

bool PreambleReader::acquire()
{
    Preamble known;
    write_sync(known);
    analyse_preamble();
    refine(known, kSyncSymbols);
    // Neighbours make a better pilot in noise, unless a band's edge lies between them.
    auto frame = read_header(kNeighbours);
    if (!frame)
        frame = read_header(0);
    if (!frame)
        return false;
    d_found.frame = *frame;
    d_signalling.write_preamble(*frame, known);
    refine(known, kPreambleSymbols);
    d_found.start += strongest_path(d_response, frame->header.law.bands).delay;
    return true;
}

std::optional<Acquisition> PreambleReader::read(const cf* samples, double turns, bool is_sure)
{
    const std::vector<Acquisition> guesses = search(samples, turns, is_sure);
    if (guesses.empty() || !d_analyser.measure(samples, kSpan))
        return std::nullopt;
    for (const Acquisition& guess : guesses) {
        d_found = guess;
        if (acquire())
            return d_found;
    }
    return std::nullopt;
}

} // namespace gr::sbfcast::dsp::ofdm
