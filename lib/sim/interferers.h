// SPDX-License-Identifier: GPL-3.0-or-later
// What else one user's antenna picks up: drifting tones, and bursts from other radios.
#pragma once

#include "sim/channel_kernels.h"
#include "sim/events.h"

#include <gnuradio/sbfcast/channel_settings.h>

namespace gr::sbfcast::dsp {

class Interferers {
public:
    explicit Interferers(const user_settings& settings);

    bool any() const { return !d_tones.empty() || d_bursts.duty > 0; }

    /// Writes the next `count` samples. `phases` is scratch of that length, plus the padding.
    void read(channel_kernels::Planar out, uint32_t* phases, int count);

private:
    /// 2^64 is one cycle, so the sums never round.
    struct Tone {
        std::complex<float> amplitude;
        uint64_t phase, step, drift;
    };

    void plan_burst();
    std::complex<double> burst_sample();

    std::vector<Tone> d_tones;

    burst_settings d_bursts;
    Events d_events;
    int64_t d_until_burst = 0, d_left_of_burst = 0;
    bool d_hopping = false;
    /// Of a hopping burst, in cycles and cycles a sample. The clock counts its bits.
    double d_phase = 0, d_centre = 0, d_deviation = 0, d_bit_clock = 0;
};

} // namespace gr::sbfcast::dsp
