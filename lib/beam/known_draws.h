// SPDX-License-Identifier: GPL-3.0-or-later
// Combining in two steps, for a receiver whose channel changes from symbol to symbol or from pass
// to pass: it draws a once, forms the gains c = g a itself, and then undoes them.
#pragma once

#include "beam/design.h"

namespace gr::sbfcast::dsp {

/// The coefficients a of `count` symbols. Entry k starts at a + k * count. Under Alamouti a pair's
/// two places hold its two columns.
void draw_coefficients(const Law& law, uint32_t frame, uint32_t first, int count, cf* a);

/// Undoes y = c s, or for Alamouti pairs y1 = c1 s1 - c2 s2*, y2 = c1 s2 + c2 s1*. Gives each
/// symbol's unbiased estimate and its power gain.
void equalise(const cf* y, const cf* c, bool pairs, int count, cf* symbols, float* gains);

} // namespace gr::sbfcast::dsp
