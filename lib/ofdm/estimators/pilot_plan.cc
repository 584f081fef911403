// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/pilot_plan.h"

#include "ofdm/estimators/sequences.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// A path that turns n times over a segment takes about pi n + 4 functions. So these are the most
/// turns that kAcross of them follow. The standard prefix gets by with fewer, and short segments
/// are cheaper: with the standard sizes they have 36 subcarriers.
constexpr double kMostTurns = 5;
constexpr double kStandardTurns = 2;

} // namespace

void PilotPlan::set(const Description& frame, int span)
{
    const bool moved = d_grid.set(frame);
    if (!moved && d_numerology == frame.numerology && d_bands == frame.header.law.bands &&
        d_span == span)
        return;
    d_span = span;
    d_numerology = frame.numerology;
    d_rank = frame.header.law.rank;
    d_bands = frame.header.law.bands;
    cut_segments();
    sort_pilots();

    std::vector<double> times(d_grid.symbols());
    std::iota(times.begin(), times.end(), 0);
    d_along = polynomials(times, kAlong);

    d_pilots_across.clear();
    for (int degree = 0; degree < kAcross; degree++)
        for (const Pilot& pilot : d_pilots)
            d_pilots_across.push_back(across(degree)[pilot.subcarrier]);
    d_pilots_along.clear();
    for (int degree = 0; degree < kAlong; degree++)
        for (const Pilot& pilot : d_pilots)
            d_pilots_along.push_back(along(degree)[pilot.symbol]);
}

void PilotPlan::cut_segments()
{
    const int subcarriers = d_grid.subcarriers();
    d_band_of.clear();
    for (int u = 0; u < subcarriers; u++)
        d_band_of.push_back(d_numerology.band(u, d_bands));
    d_segment_of.resize(subcarriers);
    d_across.assign(kAcross * subcarriers, 0);

    // However weak, a path may lie anywhere that the prefix holds together with the known ones.
    const int size = d_numerology.fft_size;
    const double farthest = std::max({d_numerology.prefix - kRamp - d_span / 2, d_span / 2, 1});
    const int widest =
        std::min(kStandardTurns * size / (kStandard.prefix - kRamp), kMostTurns * size / farthest);
    d_degrees_needed = d_degrees_to_try = 1;
    // Segments with the same bins, counted from their first, share their functions.
    std::map<std::vector<double>, std::vector<float>> known;
    for (int first = 0, segment = 0; first < subcarriers; segment++) {
        int left = 1;
        while (first + left < subcarriers && band_of(first + left) == band_of(first))
            left++;
        const int width = left / divide_up(left, widest);
        const int span = d_span ? d_span : 2 * (kStandard.prefix - kRamp);
        d_degrees_needed = std::max(d_degrees_needed, divide_up(width * span, size) + 2);
        if (const double turns = width * farthest / size; turns > kStandardTurns)
            d_degrees_to_try = std::clamp<int>(kPi * turns + 4, d_degrees_to_try, kAcross);
        std::vector<double> bins;
        for (int u = first; u < first + width; u++) {
            d_segment_of[u] = segment;
            bins.push_back(d_numerology.bin(u) - d_numerology.bin(first));
        }
        std::vector<float>& functions = known[bins];
        if (functions.empty())
            functions = slepian_sequences(bins, d_span / (2.0 * size), kAcross);
        for (int degree = 0; degree < kAcross; degree++)
            std::copy_n(&functions[degree * width], width, &d_across[degree * subcarriers + first]);
        first += width;
    }
}

void PilotPlan::sort_pilots()
{
    d_cells.assign((d_segment_of.back() + 1) * d_rank, {0, 0});
    for (const Pilot& pilot : d_grid.pilots())
        d_cells[cell_of(pilot.subcarrier, pilot.column)].count++;
    int first = 0;
    for (Cell& cell : d_cells) {
        cell.first = first;
        first += std::exchange(cell.count, 0);
    }
    d_pilots.resize(first);
    for (const Pilot& pilot : d_grid.pilots()) {
        Cell& cell = d_cells[cell_of(pilot.subcarrier, pilot.column)];
        d_pilots[cell.first + cell.count++] = pilot;
    }
}

} // namespace gr::sbfcast::dsp::ofdm
