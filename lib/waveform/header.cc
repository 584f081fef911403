// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform/header.h"

#include "fec/bits.h"

#include <algorithm>

namespace gr::sbfcast::dsp {
namespace {

/// The rows of kModulations and of kCodes that version 1 knows.
constexpr int kFirstModulations = 4, kFirstCodes = 6;
static_assert(kModulations.size() <= 1 << 4 && kCodes.size() <= 1 << 5, "the fields are full");

constexpr int kEigenvalueBits = 10;
constexpr int kEigenvaluesPerBlock = 8 * kControlBytes / kEigenvalueBits;

/// Reads or writes a control block one field after another.
class Fields {
public:
    explicit Fields(const ControlBlock& block = {}) { unpack(block.data(), kControlBytes, d_bits); }

    void put(uint32_t value, int width)
    {
        while (width--)
            d_bits[d_at++] = value >> width & 1;
    }

    uint32_t get(int width)
    {
        uint32_t value = 0;
        while (width--)
            value = 2 * value + d_bits[d_at++];
        return value;
    }

    ControlBlock block() const
    {
        ControlBlock bytes;
        pack(d_bits, kControlBytes, bytes.data());
        return bytes;
    }

private:
    uint8_t d_bits[8 * kControlBytes];
    int d_at = 0;
};

} // namespace

Header Header::for_sounding(int antennas)
{
    Header header;
    header.sounding = true;
    header.law.scheme = kOpenLoop;
    header.law.rank = antennas;
    return header;
}

int Header::eigenvalue_blocks() const
{
    const bool needed = law.draw() == Draw::bingham && law.rank > 1;
    return needed ? divide_up(law.rank, kEigenvaluesPerBlock) : 0;
}

int Header::version() const
{
    return modulation < kFirstModulations && code < kFirstCodes ? least_version : 2;
}

ControlBlock Header::pack() const
{
    Fields fields;
    fields.put(version(), 4);
    fields.put(law.scheme, 4);
    fields.put(law.rank - 1, 6);
    if (version() == 1) {
        fields.put(modulation, 2);
        fields.put(code, 4);
        fields.put(frame, 20);
        fields.put(length, 16);
    } else {
        fields.put(0, 1); // reserved
        fields.put(modulation, 4);
        fields.put(frame, 20);
        fields.put(is_external(), 1);
        if (!is_external())
            fields.put(code, 5);
        fields.put(length, is_external() ? 16 : 11);
    }
    fields.put(law.seed, 32);
    fields.put(design_id, 32);
    return fields.block();
}

std::optional<Header> Header::parse(const ControlBlock& block)
{
    Fields fields(block);
    Header header;
    header.least_version = fields.get(4);
    header.law.scheme = fields.get(4);
    header.law.rank = fields.get(6) + 1;
    if (header.least_version == 1) {
        header.modulation = fields.get(2);
        header.code = fields.get(4);
        header.frame = fields.get(20);
        header.length = fields.get(16);
    } else {
        fields.get(1); // reserved for what this release may ignore
        header.modulation = fields.get(4);
        header.frame = fields.get(20);
        const bool external = fields.get(1);
        header.code = external ? kExternal : fields.get(5);
        header.length = fields.get(external ? 16 : 11);
        if (!external && header.code == kExternal)
            return std::nullopt;
    }
    header.law.seed = fields.get(32);
    header.design_id = fields.get(32);
    header.law.eigenvalues.fill(1);
    const bool known =
        header.least_version == 2 || (header.least_version == 1 && header.version() == 1);
    if (!known || header.law.scheme >= int(kSchemes.size()) ||
        header.modulation >= int(kModulations.size()) || header.code >= int(kCodes.size()) ||
        !header.law.rank_fits())
        return std::nullopt;
    return header;
}

ControlBlock pack_eigenvalues(const Law& law, int block)
{
    const float largest = *std::max_element(law.eigenvalues.begin(), law.eigenvalues.end());
    Fields fields;
    const int first = block * kEigenvaluesPerBlock;
    for (int k = first; k < std::min(first + kEigenvaluesPerBlock, law.rank); k++) {
        const float size = std::sqrt(law.eigenvalues[k] / largest);
        fields.put(std::lround(size * ((1 << kEigenvalueBits) - 1)), kEigenvalueBits);
    }
    return fields.block();
}

void parse_eigenvalues(const ControlBlock& bytes, int block, Law& law)
{
    Fields fields(bytes);
    const int first = block * kEigenvaluesPerBlock;
    for (int k = first; k < std::min(first + kEigenvaluesPerBlock, law.rank); k++) {
        // 0 stands for anything under half a step, and must not become a divisor.
        const float size = std::max<float>(fields.get(kEigenvalueBits), 0.25f);
        law.eigenvalues[k] = size * size;
    }
}

} // namespace gr::sbfcast::dsp
