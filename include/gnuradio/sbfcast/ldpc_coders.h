// SPDX-License-Identifier: GPL-3.0-or-later
// The LDPC code of 5G NR as gr-fec coder objects.
//
// `rate` is that of one of the transmitter's LDPC codes, such as "2/3". `info_bits` is from 80 to
// 8448, or to 3840 at a rate of 1/4 and under. Anything else throws std::invalid_argument. Each FEC
// block needs an object of its own.
#pragma once

#include <gnuradio/fec/generic_decoder.h>
#include <gnuradio/fec/generic_encoder.h>
#include <gnuradio/sbfcast/api.h>

#include <string>

namespace gr::sbfcast {

/// Unpacked bits in and out.
struct SBFCAST_API ldpc_encoder {
    static fec::generic_encoder::sptr make(int info_bits, const std::string& rate);
};

/// Float LLRs of any scale in, positive for 1; unpacked bits out.
struct SBFCAST_API ldpc_decoder {
    static fec::generic_decoder::sptr make(int info_bits, const std::string& rate,
                                           int iterations = 25, bool early_stop = true);
};

} // namespace gr::sbfcast
