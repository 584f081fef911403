// SPDX-License-Identifier: GPL-3.0-or-later
// The PMT messages of the blocks.
#pragma once

#include "beam/design.h"

#include <gnuradio/block.h>

#include <functional>
#include <optional>

namespace gr::sbfcast {

/// Reads a design message. Throws std::invalid_argument with the cause, which may be that it has
/// several bands and the caller does not take those.
dsp::Design design_from(const pmt::pmt_t& message, bool takes_bands = false);

/// The symbol under `key` in a dictionary, or "".
std::string name_in(const pmt::pmt_t& dictionary, const char* key);

/// The whole number under `key` in a dictionary, or 0 if it has none above that.
long count_in(const pmt::pmt_t& dictionary, const char* key);

/// The real number under `key` in a dictionary, if it has one that is 0 or more.
std::optional<double> real_in(const pmt::pmt_t& dictionary, const char* key);

/// Whether a dictionary has true under `key`.
bool flag_in(const pmt::pmt_t& dictionary, const char* key);

pmt::pmt_t dictionary(std::initializer_list<std::pair<const char*, pmt::pmt_t>> entries);

/// A message handler that logs and drops what `handle` refuses. An exception would otherwise
/// end the block's thread, and so the stream.
std::function<void(pmt::pmt_t)> guarded(logger_ptr logger, std::string port,
                                        std::function<void(const pmt::pmt_t&)> handle);

} // namespace gr::sbfcast
