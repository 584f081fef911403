// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/grid.h"

#include <tuple>

namespace gr::sbfcast::dsp::ofdm {
namespace {

/// Where in the m-sequence the pilots start.
constexpr int kPilotBits = 20000;

/// Where subcarrier u has its pilots within each period. Of every period / 2 subcarriers one has
/// them in any given symbol, so the phase can be followed from symbol to symbol.
int pilot_offset(int u, int period)
{
    const int pairs = period / kPeriodPilots;
    return kPeriodPilots * ((golden_step(pairs) * u + u / pairs) % pairs);
}

} // namespace

bool Grid::set(const Description& frame)
{
    const auto wanted =
        std::tuple(frame.numerology.subcarriers(), frame.symbols(), frame.numerology.period,
                   frame.header.law.rank, frame.header.sounding);
    auto held = std::tie(d_subcarriers, d_symbols, d_period, d_rank, d_sounding);
    if (wanted == held)
        return false;
    held = wanted;
    d_pilots.clear();
    d_places.clear();
    if (d_sounding) {
        lay_out_sounding();
    } else {
        lay_out_pilots();
        lay_out_data();
    }
    return true;
}

void Grid::add_pilot(int u, int t, int column)
{
    const cf value = known_symbol(kPilotBits + 2 * d_pilots.size());
    d_pilots.push_back({u, t, column % d_rank, std::sqrt(float(d_rank)) * value});
}

void Grid::lay_out_sounding()
{
    const int step = golden_step(d_rank);
    for (int u = 0; u < d_subcarriers; u++)
        for (int t = 0; t < d_symbols; t++)
            add_pilot(u, t, u + step * t);
}

void Grid::lay_out_pilots()
{
    // A pair of pilots measures a pair of columns. Neighbouring subcarriers take the pairs in
    // turn, and each period starts that turn somewhere else.
    const int pairs = divide_up(d_rank, 2);
    const int step = golden_step(pairs);
    for (int u = 0; u < d_subcarriers; u++)
        for (int period = 0; period < d_symbols / d_period; period++)
            for (int slot = 0; slot < kPeriodPilots; slot++)
                add_pilot(u, period * d_period + pilot_offset(u, d_period) + slot,
                          2 * (u + step * period % pairs) + (u + slot) % 2);
}

void Grid::lay_out_data()
{
    const int period_data = d_period - kPeriodPilots;
    const int slots = d_symbols / d_period * period_data;
    const int step = golden_step(d_subcarriers);
    d_places.resize(slots * d_subcarriers);
    for (int turn = 0; turn < d_subcarriers; turn++) {
        const int u = turn * step % d_subcarriers;
        const int offset = pilot_offset(u, d_period);
        for (int round = 0; round < slots; round++) {
            const int slot = (round + u * slots / d_subcarriers) % slots;
            const int within = slot % period_data;
            const int skipped = within >= offset ? kPeriodPilots : 0;
            const int t = slot / period_data * d_period + within + skipped;
            d_places[round * d_subcarriers + turn] = u * d_symbols + t;
        }
    }
}

} // namespace gr::sbfcast::dsp::ofdm
