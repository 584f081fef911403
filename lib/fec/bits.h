// SPDX-License-Identifier: GPL-3.0-or-later
// Bits one to a byte, first bit highest, and what the frame does with them.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::sbfcast::dsp {

void unpack(const uint8_t* bytes, int count, uint8_t* bits);
void pack(const uint8_t* bits, int count, uint8_t* bytes);

/// The CRC-32 of Ethernet and zlib, over the four bytes of `context` (highest first) and `data`.
uint32_t crc32(uint32_t context, const uint8_t* data, size_t count);

/// An m-sequence. Its recurrence has six taps: with two, short stretches are far from random.
constexpr int kPnPeriod = 32767;
/// It, from `offset` on, for at least one period.
const uint8_t* pn(uint64_t offset);

/// Adds the m-sequence to bits, or flips the signs of their LLRs by it.
void scramble(uint8_t* bits, int count, uint64_t offset);
void scramble(float* llrs, int count, uint64_t offset);

} // namespace gr::sbfcast::dsp
