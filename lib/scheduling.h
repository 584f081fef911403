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
/// other way to lengthen an input. So a block claims this one in check_topology(), which comes
/// before the buffers are made, and its real one in start(), which comes after.
constexpr int kLongBufferMultiple = kLongBuffer;

} // namespace gr::sbfcast
