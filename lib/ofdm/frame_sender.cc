// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/frame_sender.h"

#include "beam/weights.h"
#include "fec/bits.h"
#include "simd/kernels.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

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

constexpr int kBatch = Synthesiser::kBatch;
/// The preamble's symbols, rounded up to whole batches.
constexpr int kPreamblePitch = kBatch * divide_up(kPreambleSymbols, kBatch);

/// The last ramp, and the margin that a receiver reads.
constexpr int kTail = kStandard.length();

/// With a prefix of half the largest FFT.
constexpr int kLongestSymbol = 3 * kLargestFft / 2;

const Numerology& checked(const Numerology& numerology)
{
    if (!numerology.fault().empty())
        throw std::invalid_argument(numerology.fault());
    return numerology;
}

/// The shortest symbols that have the data's prefix, unless the standard one is as long.
Numerology for_sounding(int prefix)
{
    Numerology sizes{kStandard.fft_size, std::max(prefix, kStandard.prefix)};
    while (!sizes.fault().empty())
        sizes.fft_size *= 2;
    return sizes;
}

} // namespace

FrameSender::FrameSender(int antennas, const Numerology& numerology)
    : d_antennas(checked_antennas(antennas)), d_numerology(checked(numerology)),
      d_standard(kStandard), d_overlaps(antennas * kRamp), d_buffer(antennas * kLongestSymbol)
{
    for (int antenna = 0; antenna < antennas; antenna++)
        d_buffers.push_back(&d_buffer[antenna * d_buffer.size() / antennas]);
}

void FrameSender::set_layout(const Layout& layout)
{
    d_numerology = checked({layout.fft_size ? layout.fft_size : d_numerology.fft_size,
                            layout.prefix ? layout.prefix : d_numerology.prefix,
                            layout.pilot_period ? layout.pilot_period : d_numerology.period});
}

int FrameSender::capacity(const Header& header) const
{
    return Description::full(header, d_numerology).capacity();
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
    d_frame = Description::fitted(header, header.sounding ? for_sounding(d_numerology.prefix)
                                                          : d_numerology);
    const Numerology sizes = d_frame.numerology;
    const int length = d_frame.length();
    d_norms = norms_of(design);
    d_standard.set(design, level);
    d_second_body.reset();
    if (!(sizes == kStandard)) {
        if (!d_own || !(d_own->numerology() == sizes))
            d_own.emplace(sizes);
        d_own->set(design, level);
        if (header.sounding)
            d_second_body = sizes;
    }
    spread_preamble();
    begin_body(header.sounding ? kStandard : sizes);
    if (!header.sounding)
        place_data(bits);
    d_next = 0;
    return length;
}

void FrameSender::begin_body(const Numerology& numerology)
{
    d_frame.numerology = numerology;
    grid().set(d_frame);
    d_streams.resize(size_t(grid().subcarriers()) * d_frame.header.law.rank * kPitch);
    d_next = kPreambleSymbols;
}

void FrameSender::spread_preamble()
{
    const int rank = d_frame.header.law.rank;
    Preamble preamble;
    d_signalling.write_preamble(d_frame, preamble);
    d_preamble.resize(kPreambleWidth * rank * kPreamblePitch);
    for (int k = 0; k < rank; k++)
        for (int first = 0; first < kPreambleWidth; first += kChunk) {
            const cf beam = preamble_beam(first, k, rank);
            for (int u = first; u < first + kChunk; u++)
                for (int t = 0; t < kPreambleSymbols; t++)
                    d_preamble[(u * rank + k) * kPreamblePitch + t] = beam * preamble[t][u];
        }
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
    map_bits(bits.data(), header.constellation(), count, d_symbols.data() + lead);
    d_elements.resize(grid().subcarriers() * grid().symbols());
    for (size_t i = 0; i < places.size(); i++)
        d_elements[places[i]] = d_symbols[i];
}

void FrameSender::spread_stretch(int first)
{
    const Header& header = d_frame.header;
    const int rank = header.law.rank;
    const int count = std::min(kStretch, grid().symbols() - first);
    const int each = grid().pilots_per_subcarrier();
    for (int u = 0; u < grid().subcarriers(); u++) {
        cf* streams = &d_streams[u * rank * kPitch];
        if (!header.sounding) {
            const int band = d_frame.numerology.band(u, header.law.bands);
            const int index = u * grid().symbols() + first;
            spread(with_norms(header.law, d_norms, band), header.frame, index, &d_elements[index],
                   count, streams, kPitch);
        }
        // The weights drawn where the pilots lie go unused.
        for (int j = u * each; j < (u + 1) * each; j++) {
            const Pilot& pilot = grid().pilots()[j];
            const int t = pilot.symbol - first;
            if (t < 0 || t >= count)
                continue;
            for (int k = 0; k < rank; k++)
                streams[k * kPitch + t] = 0;
            streams[pilot.column * kPitch + t] = pilot.value;
        }
    }
}

int FrameSender::next_length() const
{
    return (d_next < kPreambleSymbols ? kStandard : d_frame.numerology).length();
}

int FrameSender::make_symbol(cf* const* antennas, size_t offset)
{
    const bool in_body = d_next >= kPreambleSymbols;
    const int t = in_body ? d_next - kPreambleSymbols : d_next;
    d_next++;
    Synthesiser& synthesiser = in_body && !(d_frame.numerology == kStandard) ? *d_own : d_standard;
    if (in_body && t % kStretch == 0)
        spread_stretch(t);
    if (t % kBatch == 0 && in_body)
        synthesiser.load(&d_streams[t % kStretch], kPitch);
    else if (t % kBatch == 0)
        synthesiser.load(&d_preamble[t], kPreamblePitch);
    const int clipped = synthesiser.make(t % kBatch, d_overlaps.data(), antennas, offset);
    if (d_second_body && d_next == kPreambleSymbols + grid().symbols())
        begin_body(*std::exchange(d_second_body, std::nullopt));
    return clipped;
}

int FrameSender::begin_tail()
{
    for (int antenna = 0; antenna < d_antennas; antenna++) {
        cf* samples = d_buffers[antenna];
        std::fill_n(samples, kTail, 0);
        std::swap_ranges(samples, samples + kRamp, &d_overlaps[antenna * kRamp]);
        limit(samples, kRamp);
    }
    d_buffered = kTail;
    d_rendered = 0;
    return kTail;
}

int FrameSender::render(int count, cf* const* antennas, size_t offset)
{
    int clipped = 0;
    for (int done = 0; done < count;) {
        const int length = next_length();
        if (d_rendered < d_buffered) {
            const int size = std::min(count - done, d_buffered - d_rendered);
            for (int antenna = 0; antenna < d_antennas; antenna++)
                std::copy_n(d_buffers[antenna] + d_rendered, size,
                            antennas[antenna] + offset + done);
            d_rendered += size;
            done += size;
        } else if (length <= count - done) {
            clipped += make_symbol(antennas, offset + done);
            done += length;
        } else {
            clipped += make_symbol(d_buffers.data(), 0);
            d_buffered = length;
            d_rendered = 0;
        }
    }
    return clipped;
}

} // namespace gr::sbfcast::dsp::ofdm
