// SPDX-License-Identifier: GPL-3.0-or-later
// The symbols of a frame that both ends know once they know its header, and their beams.
#pragma once

#include "single_carrier/frame_format.h"

namespace gr::sbfcast::dsp::single_carrier {

/// Which of the two Golay sequences a segment's sync word is. The order is a de Bruijn
/// sequence, so a shift by whole segments matches only about half of them.
constexpr int kSyncOrder = 0b0000100110101111;
constexpr bool second_sync_word(int segment) { return kSyncOrder >> (kSegments - 1 - segment) & 1; }
float sync_symbol(int segment, int index);

/// Where in the preamble header symbol `index` goes. Neighbours and repeats change segment.
constexpr int header_position(int index)
{
    const int slot = index / kSegments;
    const int segment = (index + slot) % kSegments;
    return segment * kSegmentLength + (slot < kSyncStart ? slot : slot + kSyncLength);
}

/// Writes the whole preamble around kControlSymbols header symbols.
void write_preamble(const cf* header_symbols, cf* preamble);

/// A run of known symbols on one beam: a segment of the preamble, or the pilots of a period.
struct Probe {
    int start;
    int length;
    double centre() const { return start + (length - 1) / 2.0; }
};

class FramePlan {
public:
    /// Plans the first `periods` periods of a frame.
    void set(const Header& header, int periods, const cf* preamble);

    /// Gives probe j the length 0 until the next set(), so that no estimator counts it.
    void drop(int j);
    /// Drops every probe that reaches into the symbols [start, end).
    void drop_within(int start, int end);
    bool is_whole() const { return d_dropped.empty(); }

    bool sounding() const { return d_sounding; }
    int rank() const { return d_rank; }
    int periods() const { return d_periods; }
    int size() const { return kSegments + d_periods; }
    int symbols() const { return kPreambleLength + d_periods * d_period_length; }
    /// In the probes that are in use, and in those that were dropped.
    int known_symbols() const;
    int dropped_symbols() const;
    /// The first symbol after probe j - 1.
    int period_start(int j) const;
    const Probe& probe(int j) const { return d_probes[j]; }
    /// a for probe j. Its entries have unit modulus, and each r in a row are orthogonal.
    const cf* beam(int j) const { return &d_beams[j * d_rank]; }
    /// By position in the frame; set only within probes.
    const cf* known() const { return d_known.data(); }

private:
    void add_probe();

    bool d_sounding = false;
    int d_rank = 0;
    int d_periods = 0;
    int d_period_length = 0;
    std::vector<Probe> d_probes;
    /// The number and the length of each probe that was dropped.
    std::vector<std::pair<int, int>> d_dropped;
    std::vector<cf> d_beams;
    std::vector<cf> d_known = with_room<cf>(kMaxSymbols);
};

} // namespace gr::sbfcast::dsp::single_carrier
