// SPDX-License-Identifier: GPL-3.0-or-later
// The end-to-end check of a file. Each packet has its own CRC, but packets of two transmitters can
// follow one another with no gap in their numbers. So the last packet carries a CRC of all of them.
//
// The check lies after the last packet's own CRC, in padding that older receivers never read.
#pragma once

#include "fec/bits.h"

#include <boost/endian/conversion.hpp>

#include <optional>

namespace gr::sbfcast {

/// The running check: c = crc(c, payload) for each plain packet of a file, from c = 0.
class FileCheck {
public:
    /// On the air it is c and then crc(kVersion, c). No packet's CRC covers the padding, so the
    /// second half is what tells a check from zeros or from bit errors.
    static constexpr int kBytes = 8;

    /// Returns the check of the file so far. After the `last` packet a new file begins.
    uint32_t add(const uint8_t* payload, int size, bool last)
    {
        const uint32_t check = dsp::crc32(d_check, payload, size);
        d_check = last ? 0 : check;
        return check;
    }

    static void store(uint32_t check, uint8_t* bytes)
    {
        boost::endian::store_big_u32(bytes, check);
        boost::endian::store_big_u32(bytes + 4, dsp::crc32(kVersion, bytes, 4));
    }

    static std::optional<uint32_t> load(const uint8_t* bytes)
    {
        if (boost::endian::load_big_u32(bytes + 4) != dsp::crc32(kVersion, bytes, 4))
            return std::nullopt;
        return boost::endian::load_big_u32(bytes);
    }

private:
    static constexpr uint32_t kVersion = 1;
    uint32_t d_check = 0;
};

} // namespace gr::sbfcast
