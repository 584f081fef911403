// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/frame_sender.h"

#include "beam/weights.h"
#include "fec/bits.h"

#include <algorithm>
#include <stdexcept>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// An antenna's samples are sums over many subcarriers, so they are Gaussian whatever the scheme
/// and the modulation. I or Q passes this many times the RMS with a probability of 1.5e-6, which
/// leaves room for a symbol whose drawn weights happen to be strong.
constexpr float kPeak = 3.5f;

/// The body is spread this many symbols at a time: one tile of the weight kernel's pairs.
constexpr int kStretch = 128;
/// One cache line more, so that reading across the subcarriers does not fall into one cache set.
constexpr int kPitch = kStretch + 8;

constexpr int kChunks = kPreambleWidth / kChunk;
/// The last ramp, and the margin that a receiver reads.
constexpr int kTail = kStandard.length();

const Numerology& checked(const Numerology& numerology)
{
    if (!numerology.fault().empty())
        throw std::invalid_argument(numerology.fault());
    return numerology;
}

} // namespace

FrameSender::FrameSender(int antennas, const Numerology& numerology)
    : d_antennas(checked_antennas(antennas)), d_numerology(checked(numerology)),
      d_standard(kStandard), d_own(numerology),
      d_buffer(antennas, std::max(kTail, numerology.length()))
{
}

int FrameSender::capacity(const Header& header) const
{
    return Description{header, d_numerology}.capacity();
}

float FrameSender::highest_level(const Design& design, const Header&) const
{
    // The preamble's beams add the columns coherently, which may load one antenna more than the
    // data does; but that is a few symbols of a frame, and within the room that kPeak leaves.
    const int rank = design.law.rank;
    std::vector<float> powers(design.antennas);
    for (size_t i = 0; i < design.factor.size(); i++)
        powers[i / rank % design.antennas] += std::norm(design.factor[i]) / design.law.bands;
    return 1 / (kPeak * std::sqrt(*std::max_element(powers.begin(), powers.end())));
}

int FrameSender::begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                             float level)
{
    const int rank = header.law.rank;
    d_frame = {header, header.sounding ? kStandard : d_numerology};
    d_norms = norms_of(design);
    d_standard.set(design, level);
    d_own.set(design, level);
    grid().set(d_frame);
    d_signalling.write_preamble(d_frame, d_preamble);
    d_beams.resize(rank * kChunks);
    for (int k = 0; k < rank; k++)
        for (int chunk = 0; chunk < kChunks; chunk++)
            d_beams[k * kChunks + chunk] = preamble_beam(chunk * kChunk, k, rank);
    if (!header.sounding)
        place_data(bits);
    d_streams.resize(size_t(grid().subcarriers()) * rank * kPitch);
    d_next = 0;
    return d_frame.length();
}

void FrameSender::place_data(std::vector<uint8_t>& bits)
{
    const Header& header = d_frame.header;
    const std::vector<int>& places = grid().places();
    const int lead = d_frame.norm_blocks() * kControlSymbols;
    const int count = places.size() - lead;
    d_symbols.resize(places.size());
    d_signalling.write_norms(d_frame, d_norms, d_symbols.data());
    bits.resize(count * header.bits_per_symbol(), 0);
    scramble(bits.data(), bits.size(), header.scrambler());
    map_bits(bits.data(), header.bits_per_symbol(), count, d_symbols.data() + lead);
    d_elements.resize(grid().subcarriers() * grid().symbols());
    for (size_t i = 0; i < places.size(); i++)
        d_elements[places[i]] = d_symbols[i];
}

void FrameSender::spread_stretch(int first)
{
    const Header& header = d_frame.header;
    const int rank = header.law.rank;
    const int count = std::min(kStretch, grid().symbols() - first);
    for (int u = 0; u < grid().subcarriers() && !header.sounding; u++) {
        const Law law = with_norms(header.law, d_norms, d_numerology.band(u, header.law.bands));
        const int index = u * grid().symbols() + first;
        spread(law, header.frame, index, &d_elements[index], count, &d_streams[u * rank * kPitch],
               kPitch);
    }
    // The weights drawn where the pilots lie go unused.
    for (const Pilot& pilot : grid().pilots()) {
        const int t = pilot.symbol - first;
        if (t < 0 || t >= count)
            continue;
        for (int k = 0; k < rank; k++)
            d_streams[(pilot.subcarrier * rank + k) * kPitch + t] =
                k == pilot.column ? pilot.value : 0;
    }
}

int FrameSender::make_preamble_symbol(int t)
{
    for (int k = 0; k < d_frame.header.law.rank; k++) {
        cf* stream = d_standard.stream(k);
        for (int u = 0; u < kPreambleWidth; u++)
            stream[u] = d_beams[k * kChunks + u / kChunk] * d_preamble[t][u];
    }
    d_buffered = kStandard.length();
    return d_standard.make(d_buffer);
}

int FrameSender::make_body_symbol(int t)
{
    if (t % kStretch == 0)
        spread_stretch(t);
    Synthesiser& synthesiser = d_frame.header.sounding ? d_standard : d_own;
    const int rank = d_frame.header.law.rank;
    const int subcarriers = grid().subcarriers();
    for (int k = 0; k < rank; k++) {
        const cf* from = &d_streams[k * kPitch + t % kStretch];
        cf* stream = synthesiser.stream(k);
        for (int u = 0; u < subcarriers; u++)
            stream[u] = from[u * rank * kPitch];
    }
    d_buffered = d_frame.numerology.length();
    return synthesiser.make(d_buffer);
}

int FrameSender::begin_tail()
{
    for (int antenna = 0; antenna < d_antennas; antenna++) {
        cf* samples = d_buffer.samples(antenna);
        std::fill_n(samples, kTail, 0);
        std::swap_ranges(samples, samples + kRamp, d_buffer.overlap(antenna));
    }
    d_buffered = kTail;
    d_rendered = 0;
    return kTail;
}

int FrameSender::render(int count, cf* const* antennas, size_t offset)
{
    int clipped = 0;
    for (int done = 0; done < count;) {
        if (d_rendered == d_buffered) {
            const int t = d_next++;
            clipped += t < kPreambleSymbols ? make_preamble_symbol(t)
                                            : make_body_symbol(t - kPreambleSymbols);
            d_rendered = 0;
        }
        const int size = std::min(count - done, d_buffered - d_rendered);
        for (int antenna = 0; antenna < d_antennas; antenna++)
            std::copy_n(d_buffer.samples(antenna) + d_rendered, size,
                        antennas[antenna] + offset + done);
        d_rendered += size;
        done += size;
    }
    return clipped;
}

} // namespace gr::sbfcast::dsp::ofdm
