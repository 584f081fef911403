// SPDX-License-Identifier: GPL-3.0-or-later
// Which instruction set the Highway-dispatched kernels use.
#pragma once

#include <string>
#include <vector>

namespace gr::sbfcast::dsp {

/// The levels that this build can run on this processor, best first. The last is "portable".
std::vector<std::string> simd_levels();

std::string simd_level();

/// Holds every kernel at one level. Call it only while no kernel runs.
void set_simd_level(const std::string& level);

} // namespace gr::sbfcast::dsp
