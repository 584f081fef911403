// SPDX-License-Identifier: GPL-3.0-or-later
// The sizes of the single-carrier frame, in symbols. See docs/air-format.md.
#pragma once

#include "waveform/control_code.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

/// The preamble is 16 segments, each sent on its own beam: header symbols on both sides of a
/// sync word, which is thus their pilot.
constexpr int kSegments = 16;
constexpr int kSyncLength = 32;
constexpr int kSyncStart = 24;
constexpr int kSegmentLength = kSyncLength + 2 * kSyncStart;
constexpr int kPreambleLength = kSegments * kSegmentLength;
static_assert(kSegments * 2 * kSyncStart == kControlSymbols);

/// The body is a run of periods, each of data symbols and then two pilots.
constexpr int kPeriodData = 48;
constexpr int kPeriodLength = 50;
constexpr int kControlPeriods = kControlSymbols / kPeriodData;
constexpr int kMinPeriods = 20;
/// With this many periods a frame is 10% preamble and pilots, and lasts a fifth of a cycle at a
/// Doppler of 1e-5.
constexpr int kFullPeriods = 360;
/// The longest packet takes 1800 in BPSK at rate 1/5. Under version 1 of the header a frame has
/// fewer.
constexpr int kMaxPeriods = 1900;
constexpr int kMaxPeriodsOfVersion1 = 1500;
constexpr int kMaxSymbols = kPreambleLength + kMaxPeriods * kPeriodLength;

/// A sounding frame's periods are all pilots.
constexpr int kSoundingPeriodLength = 8;
constexpr int kSoundingPeriods = 256;

/// The preamble's beams span 16 dimensions. Beyond that the pilots alone must measure g, and get
/// this many periods for each of its entries.
constexpr int kPeriodsPerBeam = 8;

inline int period_length(const Header& header)
{
    return header.sounding ? kSoundingPeriodLength : kPeriodLength;
}

inline int periods_of(const Header& header)
{
    const int for_rank = header.law.rank > kSegments ? kPeriodsPerBeam * header.law.rank : 0;
    if (header.sounding)
        return std::max(kSoundingPeriods, for_rank);
    const int filled = header.eigenvalue_blocks() * kControlPeriods +
                       divide_up(header.coded_bits(), kPeriodData * header.bits_per_symbol());
    return std::max({filled, for_rank, kMinPeriods});
}

inline int symbols_of(const Header& header)
{
    return kPreambleLength + periods_of(header) * period_length(header);
}

/// Whether the format allows a frame this long.
inline bool fits_a_frame(const Header& header)
{
    return periods_of(header) <= (header.version() == 1 ? kMaxPeriodsOfVersion1 : kMaxPeriods);
}

} // namespace gr::sbfcast::dsp::single_carrier
