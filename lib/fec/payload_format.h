// SPDX-License-Identifier: GPL-3.0-or-later
// What a frame carries. It is all that the link layer and a waveform know of each other.
#pragma once

#include "simd/names.h"

namespace gr::sbfcast::dsp {

constexpr int kExternal = index_of(kCodes, "external", "code");

/// The header has 16 bits for the length and 20 for the frame number.
constexpr int kMaxLength = (1 << 16) - 1;
constexpr uint32_t kFrameNumbers = 1 << 20;

constexpr int kMostBitsPerSymbol = 10;

struct PayloadFormat {
    /// A row of kCodes.
    int code = 0;
    /// In units of kCodewordBytes, or in bits for an external code. 0 makes an idle frame.
    int length = 0;
    /// The frame's number. Each packet's CRC covers it.
    uint32_t frame = 0;
    /// A row of kModulations.
    int modulation = index_of(kModulations, "qpsk", "modulation");

    const Modulation& constellation() const { return kModulations[modulation]; }
    int bits_per_symbol() const { return constellation().bits; }

    /// Whether the bits came coded by the user, so that they hold no packets of ours.
    bool is_external() const { return kCodes[code].family == Family::external; }
    /// Whether the bytes are split evenly over long codewords. Otherwise each unit is one.
    bool has_long_words() const { return kCodes[code].word_bits > kCodewordBits; }

    int codewords() const;
    /// What a codeword holds, and what it becomes on the air.
    int word_bytes(int word) const;
    int word_width(int word) const;
    int coded_bits() const;

    /// This with the greatest length whose coded bits fit `capacity`.
    PayloadFormat filling(int capacity) const;
};

} // namespace gr::sbfcast::dsp
