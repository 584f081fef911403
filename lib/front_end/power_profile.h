// SPDX-License-Identifier: GPL-3.0-or-later
// The power of a span of samples over time: its bursts, and the large steps in its level.
//
// The level is a running median, which ignores a burst and keeps a step sharp. How far the power
// may stray from it is learnt from the span itself, so neither SNR nor waveform need be known.
#pragma once

#include "front_end/span.h"
#include "simd/types.h"

namespace gr::sbfcast::dsp {

struct LevelStep {
    int position;
    /// The power after it over that before.
    float ratio;
};

class PowerProfile {
public:
    /// A rise of more than `longest_burst` samples counts as two steps. `least_step` is a ratio
    /// of powers. Smaller steps do little to a frame's first estimates, and pilots measure them.
    void set_limits(int longest_burst, float least_step);

    /// `offset` is the samples' DC. In the first `uneven` of them the power jumps by design.
    /// They must stay in place for find_steps().
    void measure(const cf* samples, int count, cf offset, int uneven);

    void find_bursts(std::vector<Span>& bursts);
    void find_steps(std::vector<LevelStep>& steps) const;
    /// With the bursts as zeros.
    float mean_power(const std::vector<Span>& bursts) const;

private:
    void follow_level();
    int locate(int cell, float before, float after) const;

    /// The running median takes this many cells on each side.
    int d_reach = 0;
    float d_least_step = 0;
    const cf* d_samples = nullptr;
    cf d_offset;
    int d_count = 0, d_uneven_blocks = 0;
    /// For each block; and for each cell of blocks, its own level and the running median.
    std::vector<float> d_powers, d_ratios, d_cells, d_levels;
    std::vector<float> d_scratch;
};

} // namespace gr::sbfcast::dsp
