// SPDX-License-Identifier: GPL-3.0-or-later
// Removes short echoes with a symbol-spaced filter, trained on the frame's known symbols:
//
//     z(t) = y(t) + sum over k = +-1 ... +-5 of c_k y(t + k)
//
// c minimises the sum of |z(t) - g a x(t)|^2 over the known x. The data around a pilot is unknown,
// but a linear equaliser needs only its target. It runs only where the probes show interference,
// so a flat channel loses nothing to it.
#pragma once

#include "simd/least_squares.h"
#include "single_carrier/frame_plan.h"

namespace gr::sbfcast::dsp::single_carrier {

class Equaliser {
public:
    /// Symbols read before and after the frame.
    static constexpr int kReach = 5;

    /// `expected` is g a for each probe. Returns whether `symbols` changed.
    bool apply(const FramePlan& plan, const cf* expected, cf* symbols);

private:
    /// Factors the normal equations of the neighbours of the `known` known symbols.
    void factor(const FramePlan& plan, const cf* symbols, int known, double ridge);

    LeastSquares d_fit;
    std::vector<cf> d_neighbours;
    std::vector<float> d_weights;
    std::vector<cf> d_filtered = with_room<cf>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
