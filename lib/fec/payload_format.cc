// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/payload_format.h"

#include "simd/types.h"

namespace gr::sbfcast::dsp {
namespace {

/// A short codeword needs more SNR than a long one of its rate: 0.6 dB more at 960 bits. So a
/// frame's only codeword is as wide as if it held this many more bits, and ends a file as safely as
/// the rest.
constexpr int kLoneWordBonus = 96;

} // namespace

int PayloadFormat::codewords() const
{
    return is_external() ? 0 : divide_up(length * kCodewordBits, kCodes[code].word_bits);
}

int PayloadFormat::word_bytes(int word) const
{
    const int bytes = length * kCodewordBytes, words = codewords();
    return bytes / words + (word < bytes % words);
}

int PayloadFormat::word_width(int word) const
{
    const Code& row = kCodes[code];
    if (!has_long_words())
        return kCodewordBits * row.denominator / row.numerator + row.tail_bits;
    const int bits = 8 * word_bytes(word) + (codewords() == 1 ? kLoneWordBonus : 0);
    return bits_per_symbol() * divide_up(bits * row.denominator, row.numerator * bits_per_symbol());
}

int PayloadFormat::coded_bits() const
{
    const int words = codewords();
    if (!words)
        return length;
    const int longer = length * kCodewordBytes % words;
    return longer * word_width(0) + (words - longer) * word_width(words - 1);
}

PayloadFormat PayloadFormat::filling(int capacity) const
{
    PayloadFormat full = *this;
    full.length = capacity * kCodes[code].numerator / (kCodes[code].denominator * kCodewordBits);
    while (full.coded_bits() > capacity)
        full.length--;
    return full;
}

} // namespace gr::sbfcast::dsp
