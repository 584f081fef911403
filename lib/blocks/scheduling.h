// SPDX-License-Identifier: GPL-3.0-or-later
// What the blocks ask of GNU Radio's scheduler.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

namespace gr::sbfcast {

/// Whether the block's first input has ended, with at most `held` items left in it.
inline bool input_ended(const block& reader, int held)
{
    const auto input = reader.detail()->input(0);
    thread::scoped_lock lock(*input->mutex());
    return input->done() && input->items_available() <= held;
}

/// With the default 8191 items, waking the neighbouring threads costs more than the arithmetic.
constexpr int kLongBuffer = 32768;

/// The scheduler makes the buffers on both sides of a block twice its output multiple, and has no
/// other way to lengthen an input. So a block claims a large one in check_topology(), which comes
/// before the buffers are made, and its real one in start(), which comes after.
inline void claim_long_buffers(block& reader, int outputs)
{
    long multiple = kLongBuffer;
    // A user's limit on an output comes first.
    for (int port = 0; port < outputs; port++)
        try {
            if (reader.max_output_buffer(port) > 0)
                multiple = 1;
        } catch (const std::invalid_argument&) {
            // No limit was ever set on a port this high.
        }
    reader.set_output_multiple(multiple);
}

} // namespace gr::sbfcast
