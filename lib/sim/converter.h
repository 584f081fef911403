// SPDX-License-Identifier: GPL-3.0-or-later
// The last stage of a user's radio: an AGC that hunts between two gains, and a converter's rails.
#pragma once

#include "sim/events.h"

#include <gnuradio/sbfcast/channel_settings.h>

namespace gr::sbfcast::dsp {

class Converter {
public:
    explicit Converter(const user_settings& settings);

    void apply(std::complex<float>* samples, int count);

private:
    float d_step, d_rail;
    double d_interval;
    Events d_events;
    bool d_stepped = false;
    int64_t d_until_step;
};

} // namespace gr::sbfcast::dsp
