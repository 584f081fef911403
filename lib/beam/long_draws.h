// SPDX-License-Identifier: GPL-3.0-or-later
// What an error in g does to the symbols of a Bingham scheme.
//
// The error reaches a symbol through a, so the noise there is 1 + v |a|^2 for a variance v in each
// entry of g. A receiver reckons with |a|^2 = r. Only a Bingham draw can be far longer: along a
// weak column of F, by a hundred times. Its false gain would make that symbol's LLRs sure and
// wrong.
#pragma once

#include "beam/design.h"

namespace gr::sbfcast::dsp {

/// Scales the `gains` that combine() gave for these symbols by (1 + v r) / (1 + v |a|^2), if the
/// draw is Bingham's. `variance` is v, over the noise. Under Alamouti `count` is even.
void distrust_long_draws(const Law& law, uint32_t frame, uint32_t first, int count, float variance,
                         float* gains);

} // namespace gr::sbfcast::dsp
