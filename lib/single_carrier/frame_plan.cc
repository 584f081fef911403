// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_plan.h"

#include "fec/bits.h"

#include <algorithm>
#include <bitset>
#include <utility>

namespace gr::sbfcast::dsp::single_carrier {

/// Where in the m-sequence the pilot symbols and the beams' phases start.
constexpr int kPilotOffset = 20000;
constexpr int kBeamOffset = 10000;
/// Neighbouring segments take rows this far apart, so that a null in one beam spares the next.
constexpr int kRowStep = 7;

float sync_symbol(int segment, int index)
{
    // The Rudin-Shapiro pair; the second is the first with its later half negated.
    const int flips = std::bitset<8>(index & index >> 1).count() +
                      (second_sync_word(segment) && index >= kSyncLength / 2);
    return flips % 2 ? -1 : 1;
}

void write_preamble(const cf* header_symbols, cf* preamble)
{
    for (int s = 0; s < kSegments; s++)
        for (int i = 0; i < kSyncLength; i++)
            preamble[s * kSegmentLength + kSyncStart + i] = sync_symbol(s, i);
    for (int i = 0; i < kControlSymbols; i++)
        preamble[header_position(i)] = header_symbols[i];
}

void FramePlan::set(const Header& header, int periods, const cf* preamble)
{
    for (const auto& [j, length] : d_dropped)
        d_probes[j].length = length;
    d_dropped.clear();
    if (header.sounding != d_sounding || header.law.rank != d_rank) {
        d_probes.clear();
        d_beams.clear();
    }
    d_sounding = header.sounding;
    d_rank = header.law.rank;
    d_periods = periods;
    d_period_length = period_length(header);
    d_known.resize(std::max<size_t>(d_known.size(), symbols()));
    std::copy_n(preamble, kPreambleLength, d_known.begin());
    while (int(d_probes.size()) < size())
        add_probe();
}

void FramePlan::drop(int j)
{
    if (d_probes[j].length)
        d_dropped.emplace_back(j, std::exchange(d_probes[j].length, 0));
}

void FramePlan::drop_within(int start, int end)
{
    const auto ends_before = [&](const Probe& probe) {
        return probe.start + probe.length <= start;
    };
    int j = std::partition_point(&d_probes[0], &d_probes[0] + size(), ends_before) - &d_probes[0];
    for (; j < size() && d_probes[j].start < end; j++)
        drop(j);
}

int FramePlan::known_symbols() const
{
    const int pilots = d_period_length - (d_sounding ? 0 : kPeriodData);
    return kPreambleLength + d_periods * pilots - dropped_symbols();
}

int FramePlan::dropped_symbols() const
{
    int count = 0;
    for (const auto& [j, length] : d_dropped)
        count += length;
    return count;
}

int FramePlan::period_start(int j) const
{
    return j < kSegments ? j * kSegmentLength : kPreambleLength + (j - kSegments) * d_period_length;
}

void FramePlan::add_probe()
{
    // A beam is a row of a DFT matrix. Its columns get new phases for each cycle of rows, or a
    // frequency offset could pass for a permutation of g.
    const int j = d_probes.size();
    const int period = j - kSegments;
    const bool preamble = period < 0;
    const int rows = preamble ? kSegments : d_rank;
    const int row = (preamble ? kRowStep * j : period) % rows;
    const int cycle = preamble ? 0 : 1 + period / rows;
    for (int k = 0; k < d_rank; k++) {
        const uint8_t* p = pn(kBeamOffset + 2 * (cycle * d_rank + k));
        d_beams.push_back(cf(phasor(double(k * row) / rows + (2 * p[0] + p[1]) / 4.0)));
    }
    if (preamble) {
        d_probes.push_back({j * kSegmentLength, kSegmentLength});
        return;
    }
    const int length = d_period_length - (d_sounding ? 0 : kPeriodData);
    const int start = kPreambleLength + (period + 1) * d_period_length - length;
    d_probes.push_back({start, length});
    map_bits(pn(kPilotOffset + 2 * period * length), kQpsk, length, &d_known[start]);
}

} // namespace gr::sbfcast::dsp::single_carrier
