// SPDX-License-Identifier: GPL-3.0-or-later
// The r streams to N antennas: F, the level, the pulse and the full-scale limit.
#pragma once

#include "dsp/design.h"

namespace gr::sbfcast::dsp {

/// The highest total RMS amplitude at which fewer than 1 sample in 1e5 passes full scale.
/// `symbol_peak` is the magnitude of the largest symbol.
float highest_level(const Design& design, float symbol_peak);

class Shaper {
public:
    Shaper(int antennas, int samples_per_symbol);

    /// For the symbols from here on. Those still in the filter keep their weights.
    void set(const Design& design, float level);

    /// Writes `count` symbols' samples at `offset` in each output, and returns how many clipped.
    /// Null `beams` stands for silence.
    int shape(const cf* beams, size_t stride, int count, cf* const* outputs, size_t offset);

private:
    int d_antennas, d_phases, d_rank = 0;
    std::vector<float> d_taps;
    std::vector<cf> d_weights, d_history, d_line, d_filtered;
};

} // namespace gr::sbfcast::dsp
