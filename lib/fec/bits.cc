// SPDX-License-Identifier: GPL-3.0-or-later
#include "fec/bits.h"

#include <boost/crc.hpp>

#include <algorithm>
#include <vector>

namespace gr::sbfcast::dsp {

void unpack(const uint8_t* bytes, int count, uint8_t* bits)
{
    for (int i = 0; i < count; i++) {
        const uint8_t byte = bytes[i];
        for (int b = 0; b < 8; b++)
            bits[8 * i + b] = byte >> (7 - b) & 1;
    }
}

void pack(const uint8_t* bits, int count, uint8_t* bytes)
{
    for (int i = 0; i < count; i++) {
        uint8_t byte = 0;
        for (int b = 0; b < 8; b++)
            byte = 2 * byte + bits[8 * i + b];
        bytes[i] = byte;
    }
}

uint32_t crc32(uint32_t context, const uint8_t* data, size_t count)
{
    boost::crc_32_type crc;
    for (int shift = 24; shift >= 0; shift -= 8)
        crc.process_byte(context >> shift);
    crc.process_bytes(data, count);
    return crc.checksum();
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
    with_pn(llrs, count, offset, [](float llr, uint8_t p) { return llr * (1 - 2 * p); });
}

} // namespace gr::sbfcast::dsp
