// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/pulse.h"

#include "simd/types.h"

namespace gr::sbfcast::dsp::single_carrier {

double pulse(double t)
{
    if (std::abs(t) > kPulseReach)
        return 0;
    // Step off the formula's removable singularities.
    if (std::abs(t) < 1e-7 || std::abs(std::abs(4 * kRollOff * t) - 1) < 1e-7)
        t += 1e-6;
    const double x = 4 * kRollOff * t;
    return (std::sin(kPi * t * (1 - kRollOff)) + x * std::cos(kPi * t * (1 + kRollOff))) /
           (kPi * t * (1 - x * x));
}

} // namespace gr::sbfcast::dsp::single_carrier
