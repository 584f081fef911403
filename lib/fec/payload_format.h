// SPDX-License-Identifier: GPL-3.0-or-later
// What a frame carries. It is all that the link layer and a waveform know of each other.
#pragma once

#include "simd/names.h"

namespace gr::sbfcast::dsp {

constexpr int kExternal = index_of(kCodes, "external", "code");

/// The header has 16 bits for the length and 20 for the frame number.
constexpr int kMaxLength = (1 << 16) - 1;
constexpr uint32_t kFrameNumbers = 1 << 20;

/// What one codeword of a code becomes on the air.
constexpr int codeword_width(const Code& code)
{
    return kCodewordBits * code.denominator / code.numerator + code.tail_bits;
}

struct PayloadFormat {
    /// A row of kCodes.
    int code = 0;
    /// In codewords, or in bits for an external code. 0 makes an idle frame.
    int length = 0;
    /// The frame's number. Each packet's CRC covers it.
    uint32_t frame = 0;

    /// Whether the bits came coded by the user, so that they hold no packets of ours.
    bool is_external() const { return kCodes[code].family == Family::external; }
    int codewords() const { return is_external() ? 0 : length; }
    int coded_bits() const
    {
        return is_external() ? length : length * codeword_width(kCodes[code]);
    }
};

} // namespace gr::sbfcast::dsp
