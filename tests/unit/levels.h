// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/simd.h"

#include <gtest/gtest.h>

namespace gr::sbfcast::dsp {

/// Calls `check` at each SIMD level, from the portable one up, and leaves the best one in place.
template <class Check>
void at_each_level(Check check)
{
    const auto levels = simd_levels();
    for (auto level = levels.rbegin(); level != levels.rend(); level++) {
        SCOPED_TRACE(*level);
        set_simd_level(*level);
        check();
    }
}

} // namespace gr::sbfcast::dsp
