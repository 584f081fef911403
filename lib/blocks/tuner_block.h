// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver's tuner as a block of its own, for use before a resampler.
#pragma once

#include "front_end/tuner.h"

#include <gnuradio/sbfcast/api.h>
#include <gnuradio/sync_block.h>

#include <mutex>

namespace gr::sbfcast {

class SBFCAST_API tuner_block : public gr::sync_block {
public:
    tuner_block(double shift, bool mirrored);

    void set_tuning(double shift, bool mirrored);

    int work(int count, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    std::mutex d_mutex;
    dsp::Tuner d_tuner;
};

} // namespace gr::sbfcast
