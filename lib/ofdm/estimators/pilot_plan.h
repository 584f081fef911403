// SPDX-License-Identifier: GPL-3.0-or-later
// A body's pilots as the estimators want them: in cells, with the functions that model a cell.
//
// g jumps at a band's edge, so each band is modelled alone, and a wide one in several segments.
// A cell is the pilots of one segment that went through one column of F.
//
// Across a segment, paths that lie close together are followed by polynomials, and those that lie
// far apart by Slepian's sequences for their span.
#pragma once

#include "ofdm/grid.h"

namespace gr::sbfcast::dsp::ofdm {

class PilotPlan {
public:
    /// The functions across a segment and along the body go up to one degree below these.
    static constexpr int kAcross = 20;
    static constexpr int kAlong = 6;

    struct Cell {
        int first;
        int count;
    };

    /// `span` is that of the paths, in samples, which lie evenly about the delay 0. It is 0 if they
    /// lie close together.
    void set(const Description& frame, int span = 0);

    const Numerology& numerology() const { return d_numerology; }
    const Grid& grid() const { return d_grid; }
    int rank() const { return d_rank; }
    int span() const { return d_span; }

    /// By cell, and within it by subcarrier.
    const std::vector<Pilot>& pilots() const { return d_pilots; }
    int size() const { return d_pilots.size(); }
    const std::vector<Cell>& cells() const { return d_cells; }
    /// How many functions across follow most of the known paths' power.
    int degrees_needed() const { return d_degrees_needed; }
    /// How many it takes to find a weak echo at the far end of a long prefix, which only the high
    /// degrees show; 1 if the prefix is short.
    int degrees_to_try() const { return d_degrees_to_try; }
    int band_of(int u) const { return d_band_of[u]; }
    int cell_of(int u, int column) const { return d_segment_of[u] * d_rank + column; }

    /// Orthogonal functions of mean square 1: for each subcarrier, within its segment; and
    /// polynomials for each symbol.
    const float* across(int degree) const { return &d_across[degree * d_grid.subcarriers()]; }
    const float* along(int degree) const { return &d_along[degree * d_grid.symbols()]; }
    /// The same, for each pilot.
    const float* pilots_across(int degree) const { return &d_pilots_across[degree * size()]; }
    const float* pilots_along(int degree) const { return &d_pilots_along[degree * size()]; }

private:
    void cut_segments();
    void sort_pilots();

    Numerology d_numerology;
    Grid d_grid;
    int d_rank = 0;
    int d_bands = 0;
    int d_span = 0;
    int d_degrees_needed = 1, d_degrees_to_try = 1;
    std::vector<int> d_band_of, d_segment_of;
    std::vector<Pilot> d_pilots;
    std::vector<Cell> d_cells;
    std::vector<float> d_across, d_along, d_pilots_across, d_pilots_along;
};

} // namespace gr::sbfcast::dsp::ofdm
