// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/fft.h"

#include <fftw3.h>
#include <gnuradio/fft/fft.h>

#include <map>

namespace gr::sbfcast::dsp {
namespace {

constexpr int kSmallest = 128, kLargest = 1024;

using Plans = std::map<std::pair<int, Fft::Direction>, fftwf_plan>;

fftwf_complex* for_fftw(volk::vector<cf>& values)
{
    return reinterpret_cast<fftwf_complex*>(values.data());
}

Plans make_plans()
{
    // FFTW has one planner in a process, which GNU Radio's own blocks may be using.
    const std::lock_guard lock(fft::planner::mutex());
#ifdef FFTW3F_THREADS
    // gr::fft does this before its first plan. A planner that starts without it is of another
    // kind, which could not read the user's stored wisdom, and would overwrite it.
    fftwf_init_threads();
#endif
    volk::vector<cf> in(kLargest), out(kLargest);
    Plans plans;
    for (int size = kSmallest; size <= kLargest; size *= 2)
        for (const auto direction : {Fft::Direction::forward, Fft::Direction::backward}) {
            const int sign = direction == Fft::Direction::forward ? FFTW_FORWARD : FFTW_BACKWARD;
            plans[{size, direction}] =
                fftwf_plan_dft_1d(size, for_fftw(in), for_fftw(out), sign, FFTW_ESTIMATE);
        }
    return plans;
}

} // namespace

Fft::Fft(int size, Direction direction) : d_input(size), d_output(size)
{
    static const Plans plans = make_plans();
    d_plan = plans.at({size, direction});
}

void Fft::execute() { fftwf_execute_dft(d_plan, for_fftw(d_input), for_fftw(d_output)); }

} // namespace gr::sbfcast::dsp
