// SPDX-License-Identifier: GPL-3.0-or-later
// Version 1 of the frame: its sizes, and what its header says. See docs/air-format.md.
#pragma once

#include "dsp/constellation.h"
#include "dsp/design.h"

#include <optional>

namespace gr::sbfcast::dsp {

constexpr int kFrameVersion = 1;

/// The preamble is 16 segments, each sent on its own beam: header symbols on both sides of a
/// sync word, which is thus their pilot.
constexpr int kSegments = 16;
constexpr int kSyncLength = 32;
constexpr int kSyncStart = 24;
constexpr int kSegmentLength = kSyncLength + 2 * kSyncStart;
constexpr int kPreambleLength = kSegments * kSegmentLength;

/// A control block is 120 bits and a CRC, turbo-coded and repeated over 768 QPSK symbols.
constexpr int kControlBytes = 15;
constexpr int kControlSymbols = kSegments * 2 * kSyncStart;
constexpr int kControlBits = 2 * kControlSymbols;
using ControlBlock = std::array<uint8_t, kControlBytes>;

/// The body is a run of periods, each of data symbols and then two pilots.
constexpr int kPeriodData = 48;
constexpr int kPeriodLength = 50;
constexpr int kControlPeriods = kControlSymbols / kPeriodData;
constexpr int kMaxPeriods = 1500;
constexpr int kMaxSymbols = kPreambleLength + kMaxPeriods * kPeriodLength;
constexpr uint32_t kFrameNumbers = 1 << 20;

constexpr int kCodewordBytes = 120;
constexpr int kCodewordBits = 8 * kCodewordBytes;

struct Code {
    const char* name;
    /// For each unit of Header::length.
    int coded_bits;
};

/// The index is the code's number on the air.
constexpr std::array<Code, 6> kCodes = {{{"ctc-1/3", 2880},
                                         {"ctc-1/2", 1920},
                                         {"ctc-2/3", 1440},
                                         {"ctc-3/4", 1280},
                                         {"cc", 1932},
                                         {"external", 1}}};
constexpr int kConvolutional = 4;
constexpr int kExternal = 5;
constexpr int kMaxLength = 65535;

struct Header {
    /// A sounding frame is all pilots, and says only its rank, the number of antennas.
    bool sounding = false;
    Law law;
    int modulation = 1;
    int code = 0;
    /// In codewords, or in bits for an external code. 0 makes an idle frame.
    int length = 0;
    uint32_t frame = 0;
    uint32_t design_id = 0;

    static Header for_sounding(int antennas);

    int bits_per_symbol() const { return kModulations[modulation].bits; }
    int coded_bits() const { return length * kCodes[code].coded_bits; }
    /// The control blocks that open the body with the eigenvalues of a Bingham scheme.
    int eigenvalue_blocks() const;
    int periods() const;
    int period_length() const { return sounding ? 8 : kPeriodLength; }
    int symbols() const { return kPreambleLength + periods() * period_length(); }
    /// Where in the m-sequence the body's scrambler starts.
    uint64_t scrambler() const { return 7919ull * frame; }

    ControlBlock pack() const;
    /// Nothing, unless this is a frame that we can read.
    static std::optional<Header> parse(const ControlBlock& block);
};

ControlBlock pack_eigenvalues(const Law& law, int block);
void parse_eigenvalues(const ControlBlock& bytes, int block, Law& law);

} // namespace gr::sbfcast::dsp
