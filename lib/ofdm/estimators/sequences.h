// SPDX-License-Identifier: GPL-3.0-or-later
// Orthogonal functions of mean square 1 on a set of points. Function n at point i is entry
// n x points + i of the result. Those that the points are too few to carry are zero.
#pragma once

#include <vector>

namespace gr::sbfcast::dsp::ofdm {

std::vector<float> polynomials(const std::vector<double>& points, int count);

/// For paths that turn by up to +-`reach` turns from one bin to the next. W bins take only a few
/// more than 2 reach W of these, and no other functions need so few. As `reach` shrinks they become
/// the polynomials.
std::vector<float> slepian_sequences(const std::vector<double>& bins, double reach, int count);

} // namespace gr::sbfcast::dsp::ofdm
