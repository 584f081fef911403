// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/bits.h"

#include <boost/endian/conversion.hpp>

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

namespace gr::sbfcast::dsp {

// A product with this puts copies of a byte 9 bits apart, or gathers bits that are 8 apart.
constexpr uint64_t kNineApart = 0x8040201008040201;

void unpack(const uint8_t* bytes, int count, uint8_t* bits)
{
    constexpr uint64_t kLowestBits = 0x0101010101010101;
    for (int i = 0; i < count; i++)
        boost::endian::store_little_u64(bits + 8 * i, (bytes[i] * kNineApart >> 7) & kLowestBits);
}

void pack(const uint8_t* bits, int count, uint8_t* bytes)
{
    for (int i = 0; i < count; i++)
        bytes[i] = boost::endian::load_little_u64(bits + 8 * i) * kNineApart >> 56;
}

/// Table k has the CRC register for each byte followed by k zero bytes. With them a step takes
/// eight bytes, and is five times as fast as Boost's byte at a time.
constexpr auto kCrcTables = [] {
    constexpr uint32_t kReflectedPolynomial = 0xEDB88320;
    std::array<std::array<uint32_t, 256>, 8> tables{};
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? kReflectedPolynomial : 0);
            table[byte] = crc;
        }
    }
    return tables;
}();

uint32_t crc32(uint32_t context, const uint8_t* data, size_t count)
{
    uint32_t crc = ~0u;
    const auto take = [&](uint8_t byte) { crc = crc >> 8 ^ kCrcTables[0][uint8_t(crc ^ byte)]; };
    for (int shift = 24; shift >= 0; shift -= 8)
        take(context >> shift);
    size_t i = 0;
    for (; i + 8 <= count; i += 8) {
        const uint64_t bytes = boost::endian::load_little_u64(data + i) ^ crc;
        crc = 0;
        for (int k = 0; k < 8; k++)
            crc ^= kCrcTables[7 - k][uint8_t(bytes >> 8 * k)];
    }
    for (; i < count; i++)
        take(data[i]);
    return ~crc;
}

const uint8_t* pn(uint64_t offset)
{
    static const auto twice = [] {
        std::vector<uint8_t> p(2 * kPnPeriod, 1);
        for (size_t i = 15; i < p.size(); i++)
            p[i] = p[i - 2] ^ p[i - 6] ^ p[i - 7] ^ p[i - 8] ^ p[i - 10] ^ p[i - 15];
        return p;
    }();
    return &twice[offset % kPnPeriod];
}

template <class T, class Apply>
static void with_pn(T* values, int count, uint64_t offset, Apply apply)
{
    const uint8_t* p = pn(offset);
    for (int done = 0; done < count; done += kPnPeriod)
        for (int i = 0, n = std::min(count - done, kPnPeriod); i < n; i++)
            values[done + i] = apply(values[done + i], p[i]);
}

void scramble(uint8_t* bits, int count, uint64_t offset)
{
    with_pn(bits, count, offset, [](uint8_t bit, uint8_t p) { return bit ^ p; });
}

void scramble(float* llrs, int count, uint64_t offset)
{
    with_pn(llrs, count, offset, [](float llr, uint8_t p) {
        uint32_t word;
        std::memcpy(&word, &llr, sizeof word);
        word ^= uint32_t(p) << 31; // the sign
        std::memcpy(&llr, &word, sizeof word);
        return llr;
    });
}

} // namespace gr::sbfcast::dsp
