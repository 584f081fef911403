// SPDX-License-Identifier: GPL-3.0-or-later
// What happens to one user's signal once the antennas have been summed: delay, echoes, sample
// clock, carrier, interference, noise and front end. The output depends on the input and the
// settings alone, never on how either stream is cut.
#pragma once

#include "sim/channel_kernels.h"
#include "sim/converter.h"
#include "sim/interferers.h"
#include "sim/interpolator.h"

#include <gnuradio/sbfcast/channel_settings.h>

namespace gr::sbfcast::dsp {

class Downlink {
public:
    Downlink(const user_settings& settings, const Interpolator& interpolator);

    /// Room for `count` more input samples, plus the kernels' padding. The caller fills it.
    channel_kernels::Planar append(int count);

    /// Ends the input, so that its last samples and their echoes can come out. Call it once.
    void finish();

    /// How many samples `read` can give now.
    int64_t available() const;

    /// Writes up to `room` samples, and returns how many.
    int read(std::complex<float>* out, int room);

private:
    struct Path {
        int64_t delay;
        std::complex<float> gain;
    };

    void resample(int64_t position, channel_kernels::Planar out, int count);
    void read_batch(std::complex<float>* out, int count);
    channel_kernels::RandomWords words(uint64_t stream) const;

    const Interpolator* d_interpolator;
    // Positions, steps and delays count input samples in fixed point, so they never round.
    int64_t d_position, d_step;
    std::vector<Path> d_paths;
    int d_echo_span = 0;
    int d_lookahead; // 0 when every path falls on whole samples
    std::vector<float> d_re, d_im;
    int64_t d_size = 0;

    uint64_t d_seed, d_produced = 0;
    uint32_t d_phase, d_phase_step; // 2^32 is one cycle
    float d_phase_spread;
    channel_kernels::Tuner d_front;
    Interferers d_interferers;
    Converter d_converter;
};

} // namespace gr::sbfcast::dsp
