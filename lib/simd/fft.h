// SPDX-License-Identifier: GPL-3.0-or-later
// FFTs by FFTW, with plans that are estimated and never measured.
//
// gr::fft times its plans, under a lock that all processes share. That stalls a receiver for up to
// 170 ms at each new size, and the winning plan's rounding differs from run to run. Here every size
// is planned when the first Fft is made, and all threads share those plans.
#pragma once

#include "simd/types.h"

#include <volk/volk_alloc.hh>

struct fftwf_plan_s;

namespace gr::sbfcast::dsp {

class Fft {
public:
    enum class Direction { forward, backward };

    /// `size` is a power of two from 128 to 1024. The input starts as zeros.
    explicit Fft(int size, Direction direction = Direction::forward);

    cf* input() { return d_input.data(); }
    cf* output() { return d_output.data(); }

    /// output[k] = sum over n of input[n] exp(-+2 pi i k n / size). The input is left as it is.
    void execute();

private:
    fftwf_plan_s* d_plan;
    volk::vector<cf> d_input, d_output;
};

} // namespace gr::sbfcast::dsp
