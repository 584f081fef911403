// SPDX-License-Identifier: GPL-3.0-or-later
// What a family of codes offers the link layer: a frame's information bits to coded bits and back.
// Bits are one to a byte, and a positive LLR means 1.
#pragma once

#include "fec/payload_format.h"

#include <map>
#include <memory>
#include <vector>

namespace gr::sbfcast::dsp {

/// The codewords, in order, that their LLRs do not tell from a twin, so that only a CRC can choose.
/// A twin differs by `mask` in each byte.
struct Twins {
    std::vector<int> codewords;
    uint8_t mask = 0;
};

class Codec {
public:
    virtual ~Codec() = default;

    /// Encodes the frame's first `words` codewords.
    virtual void encode(const PayloadFormat& format, int words, const uint8_t* bits,
                        uint8_t* coded) = 0;
    virtual Twins decode(const PayloadFormat& format, const float* llrs, uint8_t* bits) = 0;
};

/// A codec of each family, made when it is first needed. They serve one thread at a time.
class Codecs {
public:
    Codec& of(const PayloadFormat& format);

private:
    std::map<Family, std::unique_ptr<Codec>> d_codecs;
};

} // namespace gr::sbfcast::dsp
