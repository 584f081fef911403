// SPDX-License-Identifier: GPL-3.0-or-later
// The IEEE 802.16e convolutional turbo code as gr-fec coder objects.
//
// `info_bits` is one of the code's 17 block sizes, and `rate` is "1/3", "1/2", "2/3" or "3/4";
// anything else throws std::invalid_argument. Each FEC block needs an object of its own.
#pragma once

#include <gnuradio/fec/generic_decoder.h>
#include <gnuradio/fec/generic_encoder.h>
#include <gnuradio/sbfcast/api.h>

#include <string>

namespace gr::sbfcast {

/// Unpacked bits in and out.
struct SBFCAST_API ctc_encoder {
    static fec::generic_encoder::sptr make(int info_bits, const std::string& rate);
};

/// Float LLRs of any scale in, positive for 1; unpacked bits out.
struct SBFCAST_API ctc_decoder {
    static fec::generic_decoder::sptr make(int info_bits, const std::string& rate,
                                           int iterations = 10, bool early_stop = false);
};

} // namespace gr::sbfcast
