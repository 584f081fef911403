// SPDX-License-Identifier: GPL-3.0-or-later
// The r streams to N antennas: the pulse, F, the level and the full-scale limit.
//
//     x(t) = level F sum over symbols m of a(m) s(m) p(t - m)
//
// The pulse commutes with F, so it is applied to r streams and not to N.
#pragma once

#include "beam/design.h"

#include <volk/volk_alloc.hh>

namespace gr::sbfcast::dsp::single_carrier {

/// The highest total RMS amplitude at which fewer than 1 sample in 1e5 passes full scale.
/// `symbol_peak` is the magnitude of the largest symbol.
float unclipped_level(const Design& design, float symbol_peak);

class Shaper {
public:
    Shaper(int antennas, int samples_per_symbol);

    /// For the symbols from here on. Those still in the filter keep their weights.
    void set(const Design& design, float level);

    /// Writes `count` symbols' samples at `offset` in each output, and returns how many clipped.
    /// Null `beams` stands for silence.
    int shape(const cf* beams, size_t stride, int count, cf* const* outputs, size_t offset);

private:
    /// From one stream to the next in d_shaped.
    size_t pitch() const;
    /// Moves the filters on by `count` symbols, into d_shaped. With `has_past`, the symbols that
    /// are still in the filters lie just before `beams`, and nothing need be copied.
    void advance(const cf* beams, size_t stride, int count, bool has_past);
    /// Writes each antenna's share of d_shaped, and returns how many samples clipped.
    int radiate(int samples, cf* const* outputs, size_t offset);
    /// Adds what earlier designs left in an antenna's tail.
    void add_tail(int antenna, int samples, cf* out) const;

    const int d_antennas;
    /// Samples a symbol. The filter has a set of taps for each.
    const int d_phases;
    int d_rank = 0;
    std::vector<float> d_taps;
    /// level F, row by row, and each row's squared norm.
    std::vector<cf> d_weights;
    std::vector<float> d_row_powers;
    /// Each stream's last symbols, which are still in the filter.
    std::vector<cf> d_history;
    /// Scratch for one stream: its symbols, then its samples a phase at a time.
    volk::vector<cf> d_line;
    volk::vector<cf> d_filtered;
    /// Every stream's samples.
    volk::vector<cf> d_shaped;
    /// For each antenna, the pulses of earlier designs as they die away; and how much is sent.
    std::vector<cf> d_tails;
    int d_tail_used;
};

} // namespace gr::sbfcast::dsp::single_carrier
