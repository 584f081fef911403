// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/tuner_block.h"

#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::sbfcast {

tuner_block::tuner_block(double shift, bool mirrored)
    : sync_block("sbfcast_tuner", io_signature::make(1, 1, sizeof(gr_complex)),
                 io_signature::make(1, 1, sizeof(gr_complex))),
      d_tuner(shift, mirrored)
{
}

void tuner_block::set_tuning(double shift, bool mirrored)
{
    std::lock_guard lock(d_mutex);
    d_tuner = dsp::Tuner(shift, mirrored);
}

int tuner_block::work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out)
{
    const auto* from = static_cast<const dsp::cf*>(in[0]);
    auto* to = static_cast<dsp::cf*>(out[0]);
    std::lock_guard lock(d_mutex);
    if (d_tuner.idle())
        std::copy_n(from, count, to);
    else
        d_tuner.tune(from, count, to);
    return count;
}

} // namespace gr::sbfcast
