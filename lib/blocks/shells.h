// SPDX-License-Identifier: GPL-3.0-or-later
// The transmitter and the receiver block, round any waveform. They hold all that does not depend
// on it: the ports, the link layer, the designs and the counts.
#pragma once

#include "waveform/demodulator.h"
#include "waveform/modulator.h"

#include <gnuradio/sbfcast/receiver.h>
#include <gnuradio/sbfcast/transmitter.h>

namespace gr::sbfcast {

/// The arguments after `modulator` are those of transmitter::make().
transmitter::sptr make_transmitter(const std::string& name,
                                   std::unique_ptr<dsp::Modulator> modulator, int antennas,
                                   pmt::pmt_t design, const std::string& modulation,
                                   const std::string& fec, float amplitude, const std::string& mode,
                                   int64_t sounding_interval);

/// The arguments after `demodulator` are those of receiver::make().
receiver::sptr make_receiver(const std::string& name, std::unique_ptr<dsp::Demodulator> demodulator,
                             pmt::pmt_t design, bool only_known);

} // namespace gr::sbfcast
