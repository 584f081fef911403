// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_sender.h"

namespace gr::sbfcast::dsp::single_carrier {
namespace {

/// Silent symbols after the last frame: the pulse's tail, and the margin that a receiver reads.
constexpr int kTail = 64;

int checked_samples_per_symbol(int value)
{
    if (value < 2 || value > 64)
        throw std::invalid_argument("samples_per_symbol must be from 2 to 64, not " +
                                    std::to_string(value));
    return value;
}

} // namespace

FrameSender::FrameSender(int antennas, int samples_per_symbol)
    : d_samples_per_symbol(checked_samples_per_symbol(samples_per_symbol)),
      d_shaper(antennas, samples_per_symbol)
{
}

int FrameSender::capacity(const Header& header) const
{
    return kFullPeriods * kPeriodData * header.bits_per_symbol();
}

float FrameSender::highest_level(const Design& design, const Header& header) const
{
    return unclipped_level(design, header.constellation().peak);
}

int FrameSender::begin_frame(const Header& header, std::vector<uint8_t>& bits, const Design& design,
                             float level)
{
    d_builder.build(header, bits);
    d_shaper.set(design, level);
    d_next = d_builder.beams();
    return d_builder.symbols() * d_samples_per_symbol;
}

int FrameSender::begin_tail()
{
    d_next = nullptr;
    return kTail * d_samples_per_symbol;
}

int FrameSender::render(int count, cf* const* antennas, size_t offset)
{
    const int symbols = count / d_samples_per_symbol;
    const int clipped = d_shaper.shape(d_next, d_builder.symbols(), symbols, antennas, offset);
    if (d_next)
        d_next += symbols;
    return clipped;
}

} // namespace gr::sbfcast::dsp::single_carrier
