// SPDX-License-Identifier: GPL-3.0-or-later
// OFDM in the shared shells.
#include "blocks/shells.h"
#include "ofdm/frame_scanner.h"
#include "ofdm/frame_sender.h"

#include <gnuradio/sbfcast/ofdm.h>

namespace gr::sbfcast {
using namespace dsp::ofdm;

transmitter::sptr make_ofdm_transmitter(int antennas, pmt::pmt_t design,
                                        const std::string& modulation, const std::string& fec,
                                        int fft_size, int prefix, float amplitude,
                                        const std::string& mode, int64_t sounding_interval)
{
    auto sender = std::make_unique<FrameSender>(antennas, Numerology{fft_size, prefix});
    return make_transmitter("sbfcast_ofdm_transmitter", std::move(sender), antennas, design,
                            modulation, fec, amplitude, mode, sounding_interval);
}

receiver::sptr make_ofdm_receiver(pmt::pmt_t design, bool only_known, double max_offset)
{
    if (!(max_offset >= 0 && max_offset <= 0.25))
        throw std::invalid_argument("max_offset is a fraction of the sample rate, from 0 to 0.25");
    return make_receiver("sbfcast_ofdm_receiver", std::make_unique<FrameScanner>(max_offset),
                         design, only_known);
}

} // namespace gr::sbfcast
