// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/estimators/pilot_plan.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// Writes the first `degrees` polynomials that are orthogonal on these points, each of mean square
/// 1, by their three-term recurrence. A degree that the points cannot carry stays as it is.
void write_polynomials(const std::vector<double>& points, int degrees, float* out, int stride)
{
    const int count = points.size();
    std::vector<double> before(count, 0), now(count, 1);
    double norm = 0;
    for (int degree = 0; degree < std::min(degrees, count); degree++) {
        std::copy(now.begin(), now.end(), out + degree * stride);
        double centre = 0;
        for (int i = 0; i < count; i++)
            centre += points[i] * now[i] * now[i] / count;
        for (int i = 0; i < count; i++)
            before[i] = (points[i] - centre) * now[i] - norm * before[i];
        std::swap(before, now);
        norm = std::sqrt(std::inner_product(now.begin(), now.end(), now.begin(), 0.0) / count);
        for (double& value : now)
            value /= norm;
    }
}

/// The earliest and the latest path that the prefix holds turn by at most one turn from a
/// segment's middle, which the polynomials can follow: 36 subcarriers for the standard sizes.
int widest_segment(const Numerology& numerology)
{
    const int spread = std::max(numerology.prefix - kRamp, kStandard.prefix - kRamp);
    return std::max(2 * numerology.fft_size / spread, 8);
}

} // namespace

void PilotPlan::set(const Description& frame)
{
    const bool moved = d_grid.set(frame);
    if (!moved && d_numerology == frame.numerology && d_bands == frame.header.law.bands)
        return;
    d_numerology = frame.numerology;
    d_rank = frame.header.law.rank;
    d_bands = frame.header.law.bands;
    cut_segments();
    sort_pilots();

    std::vector<double> times(d_grid.symbols());
    std::iota(times.begin(), times.end(), 0);
    d_along.assign(kAlong * times.size(), 0);
    write_polynomials(times, kAlong, d_along.data(), times.size());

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
    d_degrees_needed = 1;
    for (int first = 0, segment = 0; first < subcarriers; segment++) {
        int left = 1;
        while (first + left < subcarriers && band_of(first + left) == band_of(first))
            left++;
        const int width = left / divide_up(left, widest_segment(d_numerology));
        d_degrees_needed =
            std::max(d_degrees_needed, divide_up(kAcross * width, widest_segment(d_numerology)));
        std::vector<double> bins;
        for (int u = first; u < first + width; u++) {
            d_segment_of[u] = segment;
            bins.push_back(d_numerology.bin(u));
        }
        write_polynomials(bins, kAcross, &d_across[first], subcarriers);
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
