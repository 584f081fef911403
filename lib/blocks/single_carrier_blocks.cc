// SPDX-License-Identifier: GPL-3.0-or-later
// The single carrier in the shared shells.
#include "blocks/shells.h"
#include "single_carrier/frame_scanner.h"
#include "single_carrier/frame_sender.h"

namespace gr::sbfcast {
using namespace dsp::single_carrier;

transmitter::sptr transmitter::make(int antennas, pmt::pmt_t design, const std::string& modulation,
                                    const std::string& fec, int samples_per_symbol, float amplitude,
                                    const std::string& mode, int64_t sounding_interval)
{
    auto sender =
        std::make_unique<FrameSender>(dsp::checked_antennas(antennas), samples_per_symbol);
    return make_transmitter("sbfcast_transmitter", std::move(sender), antennas, design, modulation,
                            fec, amplitude, mode, sounding_interval);
}

receiver::sptr receiver::make(pmt::pmt_t design, bool only_known, double max_offset)
{
    if (!(max_offset >= 0 && max_offset <= 0.25))
        throw std::invalid_argument("max_offset is a fraction of the symbol rate, from 0 to 0.25");
    return make_receiver("sbfcast_receiver", std::make_unique<FrameScanner>(max_offset), design,
                         only_known);
}

} // namespace gr::sbfcast
