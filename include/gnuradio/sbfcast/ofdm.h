// SPDX-License-Identifier: GPL-3.0-or-later
// The transmitter and the receiver with the OFDM waveform. docs/blocks.md has the ports.
//
// Whatever these blocks count in symbols, they count in samples here.
#pragma once

#include <gnuradio/sbfcast/receiver.h>
#include <gnuradio/sbfcast/transmitter.h>

namespace gr::sbfcast {

/// `fft_size` is 128, 256, 512 or 1024, and `prefix` an even number of samples from 10 to half of
/// it. The other arguments are those of transmitter::make(), but the design may have bands.
SBFCAST_API transmitter::sptr
make_ofdm_transmitter(int antennas, pmt::pmt_t design, const std::string& modulation,
                      const std::string& fec, int fft_size, int prefix, float amplitude,
                      const std::string& mode, int64_t sounding_interval);

/// Takes samples at the transmitter's rate, of which `max_offset` is a fraction.
SBFCAST_API receiver::sptr make_ofdm_receiver(pmt::pmt_t design, bool only_known,
                                              double max_offset);

} // namespace gr::sbfcast
