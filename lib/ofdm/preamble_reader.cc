// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/preamble_reader.h"

#include "ofdm/estimators/noise_map.h"
#include "ofdm/kernels.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::sbfcast::dsp::ofdm {
namespace {

constexpr int kLength = kStandard.length();

/// Of the likeness of neighbouring subcarriers. A preamble at -7 dB scores 0.4, and noise has an
/// RMS of 1 / sqrt(182) = 0.074, so it passes once in 2000 searches of 19 offsets.
constexpr float kSearchThreshold = 0.24f;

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

/// The mean of response[u + lag] conj(response[u]) over the pairs that share a beam and a band.
cf likeness(const Row& response, int lag, int bands)
{
    cf sum = 0;
    int pairs = 0;
    for (int u = 0; u < kPreambleWidth; u++) {
        if (u % kChunk + lag >= kChunk ||
            (bands > 1 && kStandard.band(u, bands) != kStandard.band(u + lag, bands)))
            continue;
        sum += response[u + lag] * std::conj(response[u]);
        pairs++;
    }
    return sum / float(std::max(pairs, 1));
}

/// In samples. A delay d turns each subcarrier by -d / 256 from the one before. Longer lags
/// measure that more finely, for as long as the delay spread leaves them alike.
double mean_delay(const Row& response, int bands)
{
    const float closest = std::abs(likeness(response, 1, bands));
    double turns = 0;
    for (int lag = 1; lag < kChunk; lag *= 2) {
        const cd alike = likeness(response, lag, bands);
        if (std::abs(alike) < closest / 2)
            break;
        turns += std::arg(alike * phasor(-turns * lag)) / (2 * kPi * lag);
    }
    return -turns * kStandard.fft_size;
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

bool PreambleReader::search(const cf* samples, double turns)
{
    // The whole turns do not matter to the sum of the sync symbols, so it is formed only once.
    std::array<cf, kLength> folded{};
    for (int t = 0; t < kSyncSymbols; t++)
        add_scaled(kSyncSigns[t] * cf(phasor(-turns * t)), samples + kMargin + t * kLength, kLength,
                   folded.data());
    if (!d_analyser.measure(folded.data(), kLength))
        return false;
    float best = kSearchThreshold;
    const int reach = std::ceil(d_max_offset * kLength + 0.5);
    for (int whole = -reach; whole <= reach; whole++) {
        const double frequency = (whole + turns) / kLength;
        if (std::abs(frequency) > d_max_offset + 0.5 / kLength)
            continue;
        Row response;
        d_analyser.analyse(kStandard, 0, 0, frequency, response.data());
        volk_32fc_x2_multiply_conjugate_32fc(response.data(), response.data(), sync_symbol().data(),
                                             kPreambleWidth);
        const float power = clip(response);
        const float score = std::abs(likeness(response, 1, 1)) / power;
        if (score > best) {
            best = score;
            d_found.frequency = frequency;
            d_found.start = kMargin + mean_delay(response, 1);
        }
    }
    return best > kSearchThreshold;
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

std::optional<Acquisition> PreambleReader::read(const cf* samples, double turns)
{
    if (!search(samples, turns) || !d_analyser.measure(samples, kSpan))
        return std::nullopt;
    Preamble known;
    write_sync(known);
    analyse_preamble();
    refine(known, kSyncSymbols);
    // Neighbours make a better pilot in noise, unless a band's edge lies between them.
    auto frame = read_header(kNeighbours);
    if (!frame)
        frame = read_header(0);
    if (!frame)
        return std::nullopt;
    d_found.frame = *frame;
    d_signalling.write_preamble(*frame, known);
    refine(known, kPreambleSymbols);
    d_found.start += mean_delay(d_response, frame->header.law.bands);
    return d_found;
}

} // namespace gr::sbfcast::dsp::ofdm
